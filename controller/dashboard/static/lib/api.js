// Calls the controller that served the page.

const readDeadline = 15000;
// For changes, and for questions that the leader must work out.
const workDeadline = 40000;

export class ApiError extends Error {
  /** @param {string} code a Connect code, or "unreachable" @param {string} message */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** @param {string} path @param {RequestInit} [init] @param {number} [deadline] */
export async function post(path, init, deadline = workDeadline) {
  let response, text;
  try {
    response = await fetch(path, { method: 'POST', signal: AbortSignal.timeout(deadline), ...init });
    text = await response.text();
  } catch {
    throw new ApiError('unreachable', 'The controller does not answer.');
  }
  const body = response.headers.get('Content-Type')?.includes('json') ? JSON.parse(text) : {};
  if (response.ok) return body;
  const code = response.status === 401 ? 'unauthenticated' : body.code ?? 'unavailable';
  throw new ApiError(code, body.message ?? (text.trim() || response.statusText));
}

/** @param {string} service @param {number} deadline */
const client = (service, deadline) =>
  /** @param {string} method @param {object} [request] @returns {Promise<any>} */
  (method, request = {}) => post(`vcsched.v1.${service}/${method}`,
    { headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(request) }, deadline);

/** A change that gets no answer may have been made all the same. @param {string} service @returns {ReturnType<client>} */
const writer = service => (method, request) => client(service, workDeadline)(method, request).catch(error => {
  if (error.code === 'unreachable' && !(request && 'dryRun' in request && request.dryRun)) error.message += ' The change may or may not have been made.';
  throw error;
});

/** Reads this controller's own picture, which needs no leader. */
export const askLocal = client('DashboardService', readDeadline);
export const askLeader = client('ClusterService', readDeadline);
export const askMaintenance = client('MaintenanceService', workDeadline);
export const askCapacity = client('CapacityService', workDeadline);
export const tellLeader = writer('ClusterService');
export const tellMaintenance = writer('MaintenanceService');
