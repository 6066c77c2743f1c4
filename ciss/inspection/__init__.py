"""What a file holds, and whether it is whole: info, verify and the plot."""
