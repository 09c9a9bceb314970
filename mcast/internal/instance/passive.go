package instance

// A passive link runs every protocol as if it were alone there, and Transmit and receive keep
// their messages from the link.

const passive = "passive"

func (l *link) isPassive() bool { return (l.settings.Passive || l.isHostOnly()) && !l.Loopback }

// reviewPassive says goodbye to the neighbours of a link that has become passive, and greets those of one that no longer is.
func (l *link) reviewPassive() {
	if l.Passive == l.isPassive() {
		return
	}
	l.stopPIM()
	l.startPIM()
	l.Members.Sweep(nil, l.membershipChanged)
}

// silences reports whether a link, which may be nil, carries no message of a protocol.
func (l *link) silences(protocol int) bool {
	return l != nil && l.Passive && protocol != l.family().Membership()
}
