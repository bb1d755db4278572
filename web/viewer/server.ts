/** Questions to `nll view`, which nll_jax/viewing/contents.py answers. */

export function addressOf(path: string, fields: Record<string, string | number> = {}): string {
  const query = new URLSearchParams(
    Object.entries(fields).map(([key, value]) => [key, `${value}`]),
  );
  return new URL(`${path}?${query}`, location.href).href;
}

export async function request(address: string): Promise<Response> {
  const response = await fetch(address).catch(() => {
    throw new Error("nll view no longer answers");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export async function ask<T>(path: string, fields?: Record<string, string | number>): Promise<T> {
  return (await (await request(addressOf(path, fields))).json()) as T;
}
