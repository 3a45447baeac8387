// Where a tenant is found, in the admin API and in this console.

/** @param {string} id */
export function tenantPath(id) {
  return `/admin/v1/tenants/${encodeURIComponent(id)}`;
}

/** @param {string} id */
export function tenantLink(id) {
  return `#/tenants/id/${encodeURIComponent(id)}`;
}
