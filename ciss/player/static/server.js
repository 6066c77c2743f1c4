/** Fetch from the ciss server. A failure is thrown as an Error whose message is fit to show. */
export async function request(path, read) {
  let response, body;
  try {
    response = await fetch(path);
    body = await (response.ok ? read(response) : response.text());
  } catch {
    throw new Error("The connection to ciss is lost. Run ciss play again.");
  }
  if (!response.ok) throw new Error(body);
  return body;
}

export const requestJson = (path) => request(path, (response) => response.json());
