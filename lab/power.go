package lab

// Exited reports whether the emulator has ended, as it does when the host switches itself off.
func (h *Host) Exited() bool {
	select {
	case <-h.exited:
		return true
	default:
		return false
	}
}
