package dataplane

import (
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

// bypassLasts is for how long after a packet has missed the program its link counts as bypassed.
const bypassLasts = time.Minute

// hooks is what both planes know of their ports' ingress.
type hooks struct {
	*tchook.Keeper
	changed chan struct{}
}

func watchHooks() (h *hooks, err error) {
	h = &hooks{changed: make(chan struct{}, 1)}
	h.Keeper, err = tchook.Watch(h.signal)
	return h, err
}

func (h *hooks) signal() {
	select {
	case h.changed <- struct{}{}:
	default:
	}
}

func (h *hooks) report() map[int]status.Ingress {
	report := map[int]status.Ingress{}
	for index, s := range h.States() {
		if s.XDP != "" {
			s.Ahead = append([]string{s.XDP}, s.Ahead...)
		}
		report[index] = status.Ingress{Hook: s.Hook, Error: s.Error, Ahead: s.Ahead, Removals: s.Removals}
	}
	return report
}
