package dataplane

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

// bypassLasts is for how long after a packet has missed the program its link counts as bypassed.
const bypassLasts = time.Minute

// hooks is what both planes know of their ports' ingress.
type hooks struct {
	*tchook.Keeper
	// Each channel gets a value when a port or its state has changed.
	changed, sharingChanged chan struct{}
	// standby is set while the packets are a predecessor's business.
	standby atomic.Bool
	// ipv6 is set while that family is forwarded.
	ipv6 atomic.Bool
	// attaching is held while a port or IPv6 comes or goes, and while standby ends.
	attaching sync.Mutex

	taps taps
	// The goroutines in polling end with the context.
	ctx     context.Context
	stop    context.CancelFunc
	polling sync.WaitGroup
}

func watchHooks() (h *hooks, err error) {
	h = &hooks{changed: make(chan struct{}, 1), sharingChanged: make(chan struct{}, 1)}
	if h.Keeper, err = tchook.Watch(h.signal); err != nil {
		return nil, err
	}
	h.ctx, h.stop = context.WithCancel(context.Background())
	h.polling.Go(func() { h.taps.run(h.ctx, &h.ipv6, func() map[int]bool { return h.where(hasOthersAhead) }) })
	return h, nil
}

func (h *hooks) Close() error {
	h.stop()
	h.polling.Wait()
	return h.Keeper.Close()
}

func hasOthersAhead(s tchook.State) bool { return len(s.Ahead) > 0 }

// where returns the indexes of the links in some state, and none during standby.
func (h *hooks) where(is func(tchook.State) bool) map[int]bool {
	links := map[int]bool{}
	for index, state := range h.States() {
		if !h.standby.Load() && is(state) {
			links[index] = true
		}
	}
	return links
}

func (h *hooks) signal() {
	notify.Send(h.changed)
	notify.Send(h.sharingChanged)
}

func (r *relay) Standby() { r.hooks.standby.Store(true) }

func (r *relay) IngressChanged() <-chan struct{} { return r.hooks.changed }

func (r *relay) Samples(group netip.Addr) []Drop { return r.hooks.taps.of(group) }

func (h *hooks) report() map[int]status.Ingress {
	report := map[int]status.Ingress{}
	for index, s := range h.States() {
		if s.XDP != "" {
			s.Ahead = append([]string{s.XDP}, s.Ahead...)
		}
		report[index] = status.Ingress{Hook: s.Hook, Error: s.Error, Ahead: s.Ahead, XDP: s.XDP, Removals: s.Removals, EgressError: s.EgressError}
	}
	return report
}
