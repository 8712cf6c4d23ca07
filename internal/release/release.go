// Package release says which release of vcsched this is.
package release

// Version is that of the first heading in CHANGELOG.md, from which the packages take theirs.
const Version = "0.2.0"
