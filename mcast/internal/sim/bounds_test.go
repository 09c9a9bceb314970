package sim_test

import "time"

// The default timers of RFC 7761, section 4.11, and RFC 9776, section 8.
const (
	helloHold       = 105 * time.Second
	joinPeriod      = 60 * time.Second
	joinHold        = 210 * time.Second
	assertTime      = 180 * time.Second
	longestStop     = 90 * time.Second // of a Register-Stop
	keepalive       = 210 * time.Second
	queryResponse   = 10 * time.Second
	otherQuerier    = 255 * time.Second
	groupMembership = 270 * time.Second
)

// How long a network may take to recover.
const (
	// A change that routers see for themselves: unicast convergence, elections
	// with a few backoffs, and a new forwarder waiting for the hosts to answer
	// its first query.
	promptly = 5*time.Second + queryResponse
	// A silent death also takes a neighbour's hold time.
	afterHoldTime = helloHold + promptly
	// What Asserts and Registers have built is undone by expiry alone.
	afterExpiry = assertTime + longestStop + afterHoldTime
	// Lost messages and leaves take an IGMP membership interval to run out,
	// after a new querier has taken over, and then a Join's hold time.
	eventually = otherQuerier + groupMembership + joinHold + promptly
	// A source's state outlasts its last packet by a keepalive and a quarter at
	// the first hop, and by as much again at the RP.
	afterKeepalive = 2*(keepalive+keepalive/4) + eventually
)

// watchTime is how long streams must be faultless: every Join is repeated in it.
const watchTime = joinPeriod + 10*time.Second
