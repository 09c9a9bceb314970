package dataplane

import (
	"errors"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/kernel"
)

// ebpfPlane forwards in the kernel. A relay with the same tables sends the
// copies that must be fragmented. The relay learns of a change first, so that
// it is ready for what the program hands up.
type ebpfPlane struct {
	fast *kernel.Forwarder
	slow *relay
}

func openEBPF() (Plane, error) {
	fast, err := kernel.Load()
	if err != nil {
		return nil, err
	}
	slow, err := startRelay(fast.FilterSlowPath, oversizeCopies)
	if err != nil {
		return nil, errors.Join(err, fast.Close())
	}
	return &ebpfPlane{fast: fast, slow: slow}, nil
}

func (p *ebpfPlane) SetPort(port Port) error {
	p.slow.setPort(port)
	if err := p.fast.SetPort(port.Index, port.ethernet(), port.MTU); err != nil {
		_ = p.RemovePort(port.Index) // fails at the same step, having undone the others
		return port.wrap(err)
	}
	return nil
}

func (p *ebpfPlane) RemovePort(index int) error {
	p.slow.removePort(index)
	return p.fast.RemovePort(index)
}

func (p *ebpfPlane) Apply(changes fib.Changes) error {
	p.slow.apply(changes)
	return p.fast.Apply(changes)
}

func (p *ebpfPlane) Renew(d time.Duration) error {
	return errors.Join(p.slow.renew(d), p.fast.Renew(d))
}

func (p *ebpfPlane) Status() status.Dataplane { return status.Dataplane{Name: nameEBPF} }

func (p *ebpfPlane) Counters() ([]status.Counter, error) {
	counts, err := p.slow.counts()
	if err != nil {
		return nil, err
	}
	fast, err := p.fast.Counts()
	if err != nil {
		return nil, err
	}
	for e, n := range tally(fast) {
		counts[e] += n
	}
	return counts.report(), nil
}

func (p *ebpfPlane) Close() error { return errors.Join(p.fast.Close(), p.slow.close()) }
