import { createServer } from 'node:http';
import { listenOnLoopback } from '../services/registry.js';

/** The variables of a GitHub Actions job with `id-token: write`, whose token service names the audience. */
export async function actionsJob(claims?) {
  const rest = claims ? `.${Buffer.from(JSON.stringify(claims)).toString('base64url')}.signature` : '';
  const service = createServer(({ url, headers }, response) => {
    const audience = new URL(url!, 'http://127.0.0.1').searchParams.get('audience');
    response.writeHead(headers.authorization === 'Bearer runner-token' ? 200 : 401);
    response.end(JSON.stringify({ value: `identity-for-${audience}${rest}` }));
  });
  return {
    ACTIONS_ID_TOKEN_REQUEST_URL: `${await listenOnLoopback(service)}?api-version=2.0`,
    ACTIONS_ID_TOKEN_REQUEST_TOKEN: 'runner-token',
    GITHUB_SERVER_URL: 'https://github.com',
    GITHUB_REPOSITORY: 'example/lite',
    GITHUB_WORKFLOW_REF: 'example/lite/.github/workflows/promote.yml@refs/heads/main',
  };
}
