// Seeds more documents than the gateway sends in one page.
const COUNT = 25;

for (let number = 1; number <= COUNT; number++) {
  const id = `airport-${number}`;
  const body = JSON.stringify({ id, rev: '1-seed', history: [], body: { gates: number } });
  const response = await fetch(new URL(`/item?key=${id}`, process.env.SHIPLANE_SERVER_URL), { method: 'PUT', body });
  if (!(await response.json()).written) throw new Error(`The bucket already holds ${id}: it was not cleared`);
}
console.log(`Loaded ${COUNT} documents`);
