/**
 * Fetch `path`, and return what `read` makes of the response. A failure is thrown as an Error that
 * is fit to show: `lost` if the connection fails, or else what `refusal` makes of the response.
 */
export async function request(path, read, { lost, refusal }) {
  let response, body;
  try {
    response = await fetch(path);
    body = await (response.ok ? read : refusal)(response);
  } catch {
    throw new Error(lost);
  }
  if (!response.ok) throw new Error(body);
  return body;
}

/** Fetch one of the page's own files. */
export function requestFile(path, read) {
  return request(path, read, {
    lost: `${path} could not be loaded. Check the connection, and reload the page.`,
    refusal: ({ status }) => `${path} could not be loaded: the server answered ${status}.`,
  });
}

export const asJson = (response) => response.json();
export const asBytes = (response) => response.arrayBuffer();
