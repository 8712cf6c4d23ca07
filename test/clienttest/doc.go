// Package clienttest holds the tests that use a cluster through other programs:
// Chromium under the tag ui, and curl and Prometheus under the tag tools.
package clienttest
