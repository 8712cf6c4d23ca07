// Package dashboard serves the web dashboard: its pages, and the map and the
// history that they draw. Authentication is the caller's job.
//
// The pages are static files that call the API. Package history keeps the series.
//
// # Safety
//
// The content security policy allows only the dashboard's own files, no inline script or style,
// and no framing. It also turns on Trusted Types with no policy, so the browser refuses to make
// markup of any name. Writes from other sites are refused, and dev refuses a request whose Host
// header is not its own.
//
// # Changing it
//
// The pages are plain ES modules and CSS in controller/dashboard/static, with no build step. tsc
// -p controller/dashboard/jsconfig.json checks their JSDoc types. make test-ui drives them in
// Chromium, and with SCREENSHOTS=DIR saves every page there, light and dark, with 4 hosts and with
// 1,000. make dashboard-picture takes the manual's picture again.
package dashboard
