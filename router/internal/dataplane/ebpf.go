package dataplane

import (
	"errors"
	"net/netip"
	"time"

	"golang.org/x/net/bpf"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
	"github.com/phloem-router/phloem/router/internal/dataplane/kernel"
)

// ebpfPlane forwards in the kernel. Its relay has no tables: it does what the
// label on each packet that the program hands up says.
type ebpfPlane struct {
	*relay
	fast *kernel.Forwarder
}

// onlyLoopback keeps other hosts from passing their frames off as the program's.
var onlyLoopback = []bpf.Instruction{
	bpf.LoadExtension{Num: bpf.ExtInterfaceIndex},
	bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: kernel.Loopback, SkipTrue: 1},
	bpf.RetConstant{Val: maxFrame},
	bpf.RetConstant{Val: 0},
}

func openEBPF() (Plane, error) {
	fast, err := kernel.Load()
	if err != nil {
		return nil, err
	}
	r, err := newRelay()
	if err != nil {
		return nil, errors.Join(err, fast.Close())
	}
	p := &ebpfPlane{relay: r, fast: fast}
	r.start(p.passNotices)
	err = errors.Join(
		r.listen(&intake{handle: p.passDiverted, makesUpcalls: true}, kernel.Diverted, onlyLoopback),
		r.listen(&intake{handle: p.sendOwed}, kernel.Owed, onlyLoopback),
	)
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *ebpfPlane) passNotices() error {
	for {
		p.outbox.awaitRoom()
		notice, err := p.fast.NextNotice()
		if err != nil {
			return err
		}
		p.outbox.put(notice)
	}
}

// unlabel sets a packet's index to that in its label, and reports whether the
// packet concerns this plane.
func (p *ebpfPlane) unlabel(a *arrival) bool {
	a.index = kernel.Interface(a.sender)
	_, ok := p.ports[a.index]
	return ok && datagram.Whole(a.packet)
}

func (p *ebpfPlane) passDiverted(a arrival) {
	if p.unlabel(&a) {
		p.divert(a)
	}
}

func (p *ebpfPlane) sendOwed(a arrival) {
	if !p.unlabel(&a) || !p.leased(a.datagrams()) {
		return
	}
	v := fib.Verdict{Out: []int{a.index}, NextHop: kernel.NextHop(a.sender, a.packet), MAC: a.receiver}
	if p.aim(v) {
		p.finish(a, p.replicate)
	}
}

func (p *ebpfPlane) SetPort(port Port) error {
	p.setPort(port)
	if err := p.fast.SetPort(port.Index, port.ethernet(), port.MTU); err != nil {
		_ = p.RemovePort(port.Index) // fails at the same step, having undone the others
		return port.wrap(err)
	}
	return nil
}

func (p *ebpfPlane) RemovePort(index int) error {
	p.removePort(index)
	return p.fast.RemovePort(index)
}

func (p *ebpfPlane) Apply(changes fib.Changes) error {
	return p.fast.Apply(changes)
}

func (p *ebpfPlane) Renew(d time.Duration) error {
	return errors.Join(p.renew(d), p.fast.Lease().Renew(d))
}

func (p *ebpfPlane) Standby() { p.fast.Standby() }

func (p *ebpfPlane) Activate() error { return p.fast.Activate() }

func (p *ebpfPlane) Snapshot() (fib.Changes, error) { return p.fast.Snapshot() }

func (p *ebpfPlane) Status() status.Dataplane { return status.Dataplane{Name: NameEBPF} }

func (p *ebpfPlane) Counters() ([]status.Counter, error) {
	counts, err := p.counts()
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

func (p *ebpfPlane) Usage(key fib.Key) (status.Usage, error) { return p.fast.Usage(key) }

func (p *ebpfPlane) Drops(group netip.Addr) (drops []Drop, err error) {
	drops, slow := p.relay.Drops(group)
	noted, err := p.fast.Drops(group)
	for _, d := range noted {
		drops = append(drops, describeDrop(d))
	}
	return drops, errors.Join(slow, err)
}

func (p *ebpfPlane) Close() error { return errors.Join(p.fast.Close(), p.close()) }
