package mcast

import "time"

// Dense tunes dense mode. Its zero value gives the defaults of RFC 3973.
type Dense struct {
	// PruneHoldTime is how long this router's Prunes hold, and so how often it may send one.
	PruneHoldTime time.Duration
	// SourceLifetime is how long a silent source's state lasts.
	SourceLifetime time.Duration
	// StateRefresh is the interval at which a first hop renews the Prunes of its sources. With
	// NoStateRefresh the router has no part in that, and pruned links are flooded again and again.
	StateRefresh   time.Duration
	NoStateRefresh bool
}
