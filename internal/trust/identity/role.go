package identity

// IsNode reports whether the role is a daemon's.
func (r Role) IsNode() bool { return r == Controller || r == Agent }

// IsPerson reports whether the role is one of those for people.
func (r Role) IsPerson() bool { return r == Viewer || r == Submitter || r == Administrator }
