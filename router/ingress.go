package router

import (
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/phloem-router/phloem/internal/ratelog"
	"github.com/phloem-router/phloem/internal/status"
)

// ingress is what is known of the ports' ingress hooks. It is not the loop's.
type ingress struct {
	changed chan struct{}

	// mu guards the rest, and keeps the router's plane from being replaced.
	mu      sync.Mutex
	states  map[int]status.Ingress
	limited *ratelog.Logger
	log     *slog.Logger
}

// followIngress logs what other software has put before the forwarder, and returns each
// port's state by name. It may have the plane copy its tables, so it is not for the loop.
func (r *router) followIngress() map[string]status.Ingress {
	in := &r.ingress
	in.mu.Lock()
	defer in.mu.Unlock()
	states, err := r.plane.Ingress()
	if err != nil {
		in.limited.Warn("packets that miss the eBPF program are lost", "error", err)
	}
	byName := make(map[string]status.Ingress, len(states))
	for _, l := range r.links.Links() {
		if now, isPort := states[l.Index]; isPort {
			in.logChange(l.Name, in.states[l.Index], now)
			byName[l.Name] = now
		}
	}
	in.states = states
	return byName
}

func (in *ingress) logChange(name string, before, now status.Ingress) {
	ahead := strings.Join(now.Ahead, "; ")
	if now.Removals > before.Removals {
		in.log.Warn("something removed the eBPF program; putting it back", "interface", name)
	}
	if now.Error != "" && now.Error != before.Error {
		in.log.Warn("cannot attach the eBPF program; the daemon forwards instead", "interface", name, "error", now.Error)
	}
	if now.EgressError != "" && now.Error == "" && now.EgressError != before.EgressError {
		in.log.Warn("programs on the router can neither send nor join on an interface", "interface", name, "reason", now.EgressError)
	}
	if len(now.Ahead) > 0 && !slices.Equal(now.Ahead, before.Ahead) {
		in.log.Info("others get packets before the forwarder, and may drop them", "interface", name, "ahead", ahead)
	}
	if now.Bypassed && !before.Bypassed && now.Hook != "" {
		in.log.Warn("packets bypass the eBPF program; the daemon forwards them, which is slower", "interface", name, "ahead", ahead)
	}
}
