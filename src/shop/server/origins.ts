import type { IncomingHttpHeaders } from 'node:http';
import { CodedError } from 'graphql-unit-of-work';
import { isLoopback, isOpen, type Settings } from './settings.js';

const SANDBOX = ['https://studio.apollographql.com', 'https://sandbox.embed.apollographql.com'];

export function isAllowedOrigin(origin: string, settings: Settings): boolean {
  if (settings.corsOrigins.includes(origin)) return true;
  if (settings.production) return false;
  return SANDBOX.includes(origin) || (URL.canParse(origin) && isLoopback(new URL(origin).hostname));
}

/**
 * Without a key, any web page that the developer visits could act as staff: directly, or by pointing
 * its own name at 127.0.0.1. And browsers apply no CORS to a WebSocket, so there we always check.
 */
export function checkOrigin(
  { host = '', origin }: IncomingHttpHeaders,
  settings: Settings,
  isSocket: boolean,
): void {
  if (isOpen(settings) && !isLoopback(host.replace(/:\d+$/, ''))) {
    throw new CodedError(
      'FORBIDDEN',
      'Without JWT_SECRET or JWKS_URL, this server answers only as localhost.',
    );
  }
  if (origin === undefined || !(isSocket || isOpen(settings)) || isAllowedOrigin(origin, settings))
    return;
  if (URL.canParse(origin) && new URL(origin).host === host) return;
  throw new CodedError('FORBIDDEN', 'This origin is not allowed. Add it to CORS_ORIGINS.');
}
