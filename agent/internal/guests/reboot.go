package guests

import "time"

// RebootPause covers the 2 s for which xl leaves a rebooting guest without a domain.
const RebootPause = 4 * time.Second
