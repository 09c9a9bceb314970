// Package restart keeps the state that a router leaves for its successor, should it crash: a
// file that says how long its program goes on forwarding, and in which roles.
//
// The program's maps hold some of that too, but only CAP_SYS_ADMIN can open them.
package restart

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast"
)

// A State may be read by another release, so fields are only ever added.
type State struct {
	// LeaseEnd is on the clock that Now reads.
	LeaseEnd time.Duration `json:"lease_end"`
	// Relearning is how long a successor has to listen before its tables are as full.
	Relearning time.Duration `json:"relearning"`
	// Config is a digest of the configuration in force.
	Config string `json:"config"`
	// Links holds the indexes of those on which the router says Hello.
	Links []int `json:"links"`
	// Forwarder lists the elections that it has won.
	Forwarder []Election `json:"forwarder"`
	// Engine is all that a router leaves if it stops in good order.
	Engine mcast.RestartState `json:"engine,omitzero"`
}

// An Election is that of one RP's forwarder on one link.
type Election struct {
	RP        netip.Addr `json:"rp"`
	Interface string     `json:"interface"`
}

// Now reads the monotonic clock that all processes share, which cannot fail.
func Now() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
	return time.Duration(now.Nano())
}
