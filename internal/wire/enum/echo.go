package enum

import "strings"

// These begin the error of a migration's end that only follows what happened elsewhere.
const (
	StreamBroken = "the other host closed the stream, or the link broke"
	CalledOff    = "the controller called the migration off"
)

// Echo reports whether an end's error is one of those, so that the other end may know the cause.
func Echo(complaint string) bool {
	return strings.HasPrefix(complaint, StreamBroken) || strings.HasPrefix(complaint, CalledOff)
}
