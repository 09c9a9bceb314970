package router

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
)

// A baseline is what the counters were when they were last cleared. They go on counting, as the metrics must.
type baseline struct {
	mu      sync.Mutex
	at      time.Time
	packets map[status.Counter]uint64 // by rows that have no packets
}

func kindOf(c status.Counter) status.Counter {
	c.Packets = 0
	return c
}

func (b *baseline) set(counters []status.Counter) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.at, b.packets = time.Now(), map[status.Counter]uint64{}
	for _, c := range counters {
		b.packets[kindOf(c)] = c.Packets
	}
}

func (b *baseline) subtract(report *status.Report) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.packets == nil {
		return
	}
	report.Cleared = new(status.SecondsOf(time.Since(b.at)))
	for i, c := range report.Counters {
		if c.Packets < b.packets[kindOf(c)] { // it has begun anew, as with another data plane
			delete(b.packets, kindOf(c))
		}
		report.Counters[i].Packets -= b.packets[kindOf(c)]
	}
}

func (p *process) answerSinceCleared(ctx context.Context, q control.Query) (status.Report, error) {
	report, err := p.answer(ctx, q)
	if v, _ := p.find(q.VRF); err == nil && q.Topic == status.Counters && v.router != nil {
		v.router.cleared.subtract(&report)
	}
	return report, err
}

func (p *process) clear(ctx context.Context, c control.Clearing) error {
	v, err := p.find(c.VRF)
	if err != nil {
		return err
	} else if v.router == nil {
		return v.notServed()
	}
	if err = v.router.clear(ctx, c); err == nil {
		v.router.events.Info("cleared by the operator", "what", c.What, "address", c.Address)
	}
	return err
}

func (r *router) clear(ctx context.Context, c control.Clearing) error {
	if c.What == control.ClearCounters {
		report, err := r.answer(ctx, control.Query{Topic: status.Counters})
		if err == nil {
			r.cleared.set(report.Counters)
		}
		return err
	}
	return r.inLoop(ctx, func() error {
		if c.What == control.ClearGroup {
			r.engine.ClearGroup(c.Address)
		} else if !r.engine.ClearNeighbor(c.Interface, c.Address) {
			return control.NotFound(fmt.Sprintf(`%s is no PIM neighbour there; "phloem show neighbors" lists them`, c.Address))
		}
		return nil
	})
}
