const response = await fetch(new URL('/items', process.env.SHIPLANE_SERVER_URL), { method: 'DELETE' });
console.log(`Cleared ${(await response.json()).removed} items`);
