from ciss_bitstream.tables import Table
LEVEL_TABLES=[Table(4 if h==5 else 0,0,2,1) for k in range(3) for g in range(3) for h in range(6)]
RESIDUAL_TABLES=[Table(max(-14,round(22-2.4*c)) if c<9 else round(-1.0*(c-8))-(3 if q else 0),0,max(-8,2*c-16),3) for c in range(24) for q in range(2)]
