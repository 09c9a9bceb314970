package bfd

import (
	"math/rand/v2"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

const (
	// slowInterval is the least while a session is not up (section 6.8.3).
	slowInterval = time.Second
	// lingering is how long a session that has ended says so, and how long one that nobody wants waits for its peer.
	lingering = 3 * time.Second
)

// A session has the variables of RFC 5880, section 6.8.1.
type session struct {
	Key
	table *table
	kind  string
	link  *Link
	conn  conn // nil if it could not be opened

	state, remoteState    state
	diagnostic            uint8
	mine, remote          uint32
	desiredTx, requiredRx time.Duration // as advertised
	// txInUse and rxInUse are the safer of the old and the new until a Poll Sequence has ended (section 6.8.3).
	txInUse, rxInUse time.Duration
	remoteRx         time.Duration
	remoteDemand     bool
	// polling lasts until the Final, and polled from then to the peer's next packet.
	polling, polled bool
	// headPolls counts the packets in which a head has yet to announce a longer interval.
	headPolls int

	detection time.Duration
	expiry    time.Duration // Never while the peer is silent
	lastSent  time.Duration
	jitter    float64
	// changed has a packet sent at once, and mute none before then.
	changed bool
	mute    time.Duration

	trust
	following

	// wanted is false of one that the peer has begun, and of one that outlasts its neighbour.
	wanted     bool
	generation uint32
	// live says that to go down now would be a failure.
	live, failed bool
	failures     uint64
	reason       string
	since        time.Duration
	dropped      string
	err          error
}

func (s *session) enter(next state, diagnostic uint8, reason string) {
	before, wasFailed := s.state, s.failed
	s.state, s.diagnostic, s.reason, s.since, s.changed = next, diagnostic, reason, s.table.now, true
	switch {
	case next == up, next == adminDown:
		s.failed = false
	case s.live:
		s.failed, s.failures = true, s.failures+1
	}
	s.live = next == up && s.kind != status.BFDHead
	s.polling, s.polled = false, false
	s.advertise()
	s.reviewTrust()
	if next == up || before == up || s.failed != wasFailed {
		s.table.tell(s, s.failed != wasFailed)
	}
}

// forgive ends a failure, or makes none of what follows.
func (s *session) forgive(reason string) {
	if s.live = false; s.failed {
		s.failed, s.reason = false, reason
		s.table.tell(s, true)
	}
}

// advertise brings the intervals in line with the link and the state, one Poll Sequence at a time (section 6.8.3).
func (s *session) advertise() {
	tx, rx := s.link.Interval, s.link.Interval
	switch {
	case s.kind == status.BFDHead:
		if tx > s.desiredTx && s.state == up {
			s.headPolls = int(s.link.Multiplier)
		}
		if s.desiredTx = tx; s.headPolls == 0 || tx < s.txInUse {
			s.txInUse = tx
		}
	case s.state != up:
		tx = max(tx, slowInterval)
		s.desiredTx, s.txInUse, s.requiredRx, s.rxInUse = tx, tx, rx, rx
	case !s.polling && !s.polled && (tx != s.desiredTx || rx != s.requiredRx):
		s.desiredTx, s.txInUse, s.requiredRx, s.rxInUse = tx, min(tx, s.txInUse), rx, max(rx, s.rxInUse)
		s.polling = true
	}
}

// receive is the second half of section 6.8.6.
func (s *session) receive(p packet) {
	restarted := p.yours == 0 && p.mine != s.remote
	s.remote, s.remoteState, s.remoteDemand, s.remoteRx = p.mine, p.state, p.has(flagDemand), p.requiredRx
	if s.polled = s.polling && p.has(flagFinal); s.polled {
		s.polling, s.txInUse, s.rxInUse = false, s.desiredTx, s.requiredRx
		s.confirmed = s.asking && p.state == up
	}
	s.reviewTrust()
	s.expect(p, max(s.rxInUse, p.desiredTx))

	switch {
	case s.state == adminDown:
		return
	case p.state == adminDown:
		s.peerEnded(p.yours != 0)
	case s.state == down && p.state == down:
		s.enter(initial, s.diagnostic, "the peer is heard, and has yet to answer")
	case s.state == down && p.state == initial, s.state == initial && p.state != down:
		s.enter(up, noDiagnostic, "the peer has answered")
	case s.state == up && p.state == down && restarted:
		s.live = false
		s.enter(down, signaledDown, "the peer has begun another session")
	case s.state == up && p.state == down:
		s.enter(down, signaledDown, "the peer says that it is down")
	case s.state == up:
		s.live = true
		s.advertise()
	}
	if p.has(flagPoll) {
		s.transmit(flagFinal)
	}
}

// receiveFromHead is receive for a tail, which never sends.
func (s *session) receiveFromHead(p packet) {
	s.remoteState = p.state
	switch s.expect(p, p.desiredTx); {
	case p.state == adminDown:
		s.peerEnded(true)
	case p.state == up && s.state != up:
		s.enter(up, noDiagnostic, "the head is heard")
	case p.state == down && s.state == up:
		s.enter(down, signaledDown, "the head says that it is down")
	default:
		s.live = s.state == up
	}
}

// peerEnded takes AdminDown, which says nothing of the path. It ends an earlier failure only if the peer hears this router.
func (s *session) peerEnded(hearsUs bool) {
	const reason = "the peer has switched the session off"
	if s.live = false; s.state != down {
		s.enter(down, signaledDown, reason)
	}
	if hearsUs {
		s.forgive(reason)
	}
}

// expect starts the Detection Time (section 6.8.4).
func (s *session) expect(p packet, interval time.Duration) {
	s.detection = time.Duration(p.multiplier) * interval
	s.expiry = s.table.now + s.detection
}

func (s *session) expire() {
	s.expiry, s.remoteState, s.remoteRx, s.remoteDemand = Never, down, time.Microsecond, false
	if s.kind == status.BFDSingleHop {
		s.remote = 0
	}
	if s.state == initial || s.state == up {
		s.enter(down, detectionExpired, "no packet came within the detection time")
	}
}

func (s *session) interval() time.Duration { return max(s.txInUse, s.remoteRx) }

// isPeriodic follows section 6.8.7.
func (s *session) isPeriodic() bool {
	demanded := s.remoteDemand && s.state == up && s.remoteState == up
	return s.sends() && s.remoteRx > 0 && (!demanded || s.polling)
}

func (s *session) sends() bool { return s.kind == status.BFDSingleHop || s.kind == status.BFDHead }

// due is when the next packet is to go.
func (s *session) due() time.Duration {
	switch {
	case s.changed && s.sends():
		return s.mute
	case s.isPeriodic():
		return min(s.lastSent+s.jittered(), s.promised)
	}
	return Never
}

func (s *session) jittered() time.Duration { return time.Duration(float64(s.interval()) * s.jitter) }

func (s *session) sendPeriodic() {
	// The upper bound leaves room for waking late.
	shortest, longest := 0.75, 0.97
	if s.link.Multiplier == 1 {
		longest = 0.87
	}
	s.lastSent, s.jitter, s.changed = s.table.now, shortest+(longest-shortest)*rand.Float64(), false
	var flags uint8
	if s.polling || s.headPolls > 0 {
		flags = flagPoll
	}
	s.transmit(flags)
	if s.kind != status.BFDHead {
		return
	}
	if s.headPolls = max(0, s.headPolls-1); s.state == down && s.table.now-s.since >= s.peersWait() {
		s.enter(up, noDiagnostic, "the tails have had time to forget any earlier session")
	}
	s.advertise()
}

func (s *session) transmit(flags uint8) {
	t := s.table
	if s.promised = t.now + s.jittered(); t.now > t.permitted {
		return
	}
	p := packet{
		diagnostic: s.diagnostic, state: s.state, flags: flags, multiplier: s.link.Multiplier,
		mine: s.mine, yours: s.remote, desiredTx: s.desiredTx, requiredRx: s.requiredRx,
	}
	if s.kind == status.BFDHead {
		p.flags |= flagMultipoint | flagDemand
	}
	s.withinTrust(func() {
		if s.conn == nil {
			s.conn, s.err = t.open(s.Key)
		}
		if s.conn != nil {
			s.err = s.conn.send(p)
		}
	})
	if s.err != nil {
		t.count("dropped", "send-failed")
	} else {
		t.count("sent", "control")
	}
}

func (s *session) status() status.BFDSession {
	row := status.BFDSession{
		Interface: s.link.Name, Peer: s.Peer, Local: s.Local, Kind: s.kind, State: s.state.String(),
		Failed: s.failed, Reason: s.reason, Age: status.SecondsOf(s.table.now - s.since), Failures: s.failures,
		RemoteDiscriminator: s.remote, Dropped: s.dropped,
	}
	if s.sends() {
		row.Interval, row.Discriminator = status.SecondsOf(s.interval()), s.mine
	}
	if s.expiry != Never {
		row.RemoteState, row.Detection = s.remoteState.String(), status.SecondsOf(s.detection)
	}
	if s.err != nil {
		row.Error = s.err.Error()
	}
	return row
}
