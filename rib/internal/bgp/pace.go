package bgp

import (
	"context"
	"time"

	api "github.com/osrg/gobgp/v3/api"
)

// GoBGP reads whatever comes, into queues without a bound: one before its table and one
// before ours. A peer that sent faster than they empty would fill memory, so the relays wait.
const (
	// A relay looks at the queues after every paceBytes.
	paceBytes = 16 << 10
	// maxQueued is the messages that may wait for GoBGP's table.
	maxQueued = 64
	// maxLag is the age at which a path may reach ours. GoBGP gives it in whole seconds.
	maxLag    = 2 * time.Second
	pacePause = 2 * time.Millisecond
	// lagPause is how long one late path holds the relays up.
	lagPause = 50 * time.Millisecond
)

// pace returns when there is room. Peers that wait take turns.
func (s *Speaker) pace(ctx context.Context) {
	s.pacing.Lock()
	defer s.pacing.Unlock()
	for time.Since(s.started) < time.Duration(s.lagsUntil.Load()) || queuedMessages(s.server) > maxQueued {
		if !sleep(ctx, pacePause) {
			return
		}
	}
}

// noteLag is told the paths that have just reached our table.
func (s *Speaker) noteLag(paths []*api.Path) {
	if len(paths) > 0 && paths[0].GetAge() != nil && time.Since(paths[0].GetAge().AsTime()) > maxLag {
		s.lagsUntil.Store(int64(time.Since(s.started) + lagPause))
	}
}
