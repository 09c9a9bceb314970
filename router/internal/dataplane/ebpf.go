package dataplane

import (
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
	"github.com/phloem-router/phloem/router/internal/dataplane/kernel"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

// ebpfPlane forwards in the kernel. Its relay has no tables: it does what the
// label on each packet that the program hands up says.
type ebpfPlane struct {
	*relay
	fast *kernel.Forwarder
	// backup is nil until a packet could miss the program.
	backup   atomic.Pointer[backup]
	covering sync.Mutex // held by cover, and while what it goes by changes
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
	r, err := openRelay(bindToDaemonDevice)
	if err != nil {
		return nil, errors.Join(err, fast.Close())
	}
	p := &ebpfPlane{relay: r, fast: fast}
	r.start(p.passNotices)
	files := openListeners()
	r.hooks.polling.Go(func() { p.followSharing(r.hooks.ctx, files) })
	err = errors.Join(
		r.hooks.SetEgress(fast.Egress()),
		r.listen(&intake{handle: p.passDiverted, makesUpcalls: true}, kernel.Diverted, onlyLoopback),
		r.listen(&intake{handle: p.sendPunted}, kernel.Punted, onlyLoopback),
	)
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func bindToDaemonDevice(fd int) error {
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, kernel.DaemonDevice)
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
	switch {
	case !p.unlabel(&a):
	case kernel.IsDelivered(a.sender):
		p.finish(a, func(packet []byte) { p.deliver(a.index, packet) })
	default:
		a.sender, a.originated = a.receiver, kernel.IsOriginated(a.sender)
		p.divert(a)
	}
}

func (p *ebpfPlane) sendPunted(a arrival) {
	if !p.unlabel(&a) || !p.leased(a.datagrams()) {
		return
	}
	v := fib.Verdict{Out: []int{a.index}, NextHop: kernel.NextHop(a.sender, a.packet), MAC: a.receiver}
	if p.aim(v) {
		p.arrivedOn = p.fast.Origin(a.sender)
		p.finish(a, p.replicate)
		p.arrivedOn = 0
	}
}

func (p *ebpfPlane) SetIPv6(on bool) error {
	return p.switchIPv6(on, func(on bool) error {
		err := p.fast.SetIPv6(on)
		p.covering.Lock()
		defer p.covering.Unlock()
		if b := p.backup.Load(); b != nil {
			err = errors.Join(err, b.listenToIPv6(on))
		}
		return err
	})
}

// SetPort attaches last, so that a predecessor's program forwards until ours is ready.
func (p *ebpfPlane) SetPort(port Port) error {
	p.hooks.attaching.Lock()
	defer p.hooks.attaching.Unlock()
	p.setPort(port)
	err := errors.Join(p.fast.SetLocalJoins(port.Index, port.Joined), p.fast.SetPort(port.Index, port.ethernet(), port.MTU, port.Loopback))
	if b := p.backup.Load(); err == nil && b != nil {
		err = b.updatePort(port)
	}
	if err == nil && !p.hooks.standby.Load() {
		err = p.fast.Activate(p.hooks.Use)
	}
	if err == nil && port.Loopback {
		err = p.hooks.Keep(port.Index)
	} else if err == nil {
		err = p.hooks.KeepWithEgress(port.Index)
	}
	if notify.Send(p.hooks.sharingChanged); err != nil {
		_ = p.detach(port.Index) // fails at the same step, having undone the others
	}
	return port.wrap(err)
}

func (p *ebpfPlane) RemovePort(index int) error {
	p.hooks.attaching.Lock()
	defer p.hooks.attaching.Unlock()
	return p.detach(index)
}

func (p *ebpfPlane) detach(index int) error {
	p.removePort(index)
	if b := p.backup.Load(); b != nil {
		b.removePort(index)
	}
	err := errors.Join(p.fast.RemovePort(index), p.fast.SetLocalJoins(index, nil), p.hooks.Release(index))
	if p.hooks.standby.Load() {
		err = errors.Join(err, tchook.Detach(index)) // the predecessor's
	}
	return err
}

func (p *ebpfPlane) Apply(changes fib.Changes) error {
	err := p.fast.Apply(changes)
	if b := p.backup.Load(); err == nil && b != nil {
		err = b.replica.Apply(changes)
	}
	return err
}

func (p *ebpfPlane) Renew(d time.Duration) error {
	err := errors.Join(p.relay.Renew(d), p.fast.Lease().Renew(d))
	if b := p.backup.Load(); b != nil {
		err = errors.Join(err, b.Renew(d))
	}
	return err
}

// Activate keeps the backup off the links that have yet to get the program. A predecessor's forwards
// there, and may be of a release that leaves no mark.
func (p *ebpfPlane) Activate() error {
	p.hooks.attaching.Lock()
	defer p.hooks.attaching.Unlock()
	p.covering.Lock()
	p.hooks.standby.Store(false)
	err := p.fast.Activate(p.hooks.Use)
	p.covering.Unlock()
	return errors.Join(err, p.cover())
}

func (p *ebpfPlane) Snapshot() (fib.Changes, error) { return p.fast.Snapshot() }

func (p *ebpfPlane) Status() status.Dataplane { return status.Dataplane{Name: NameEBPF} }

func (p *ebpfPlane) Counters() ([]status.Counter, error) {
	counts, slow := p.counts()
	var extra counters
	if b := p.backup.Load(); slow == nil && b != nil {
		extra, slow = b.counts()
	}
	fast, _, err := p.fast.Counts()
	for e, n := range counters(fast) {
		counts[e] += n + extra[e]
	}
	return counts.report(), errors.Join(slow, err)
}

func (p *ebpfPlane) Registers() (rows []status.Counter, err error) {
	both, in6, err := p.fast.Counts()
	for i, e := range []event{decapsulated, encapsulated} {
		ipv6 := min(in6[i], both[e]) // as the two are not read at one moment
		for family, packets := range []uint64{both[e] - ipv6, ipv6} {
			if packets > 0 {
				rows = append(rows, status.Counter{Protocol: []string{"pim", "pim6"}[family], Event: eventNames[e].event, Detail: "register", Packets: packets})
			}
		}
	}
	return rows, err
}

func (p *ebpfPlane) Usage(key fib.Key) (status.Usage, error) {
	usage, err := p.fast.Usage(key)
	b := p.backup.Load()
	if err != nil || b == nil {
		return usage, err
	}
	extra, err := b.Usage(key)
	usage.Packets, usage.Bytes = usage.Packets+extra.Packets, usage.Bytes+extra.Bytes
	if extra.Idle != nil && (usage.Idle == nil || *extra.Idle < *usage.Idle) {
		usage.Idle = extra.Idle
	}
	return usage, err
}

func (p *ebpfPlane) Drops(group netip.Addr) (drops []Drop, err error) {
	drops, slow := p.relay.Drops(group)
	if b := p.backup.Load(); slow == nil && b != nil {
		var extra []Drop
		extra, slow = b.Drops(group)
		drops = append(drops, extra...)
	}
	noted, err := p.fast.Drops(group)
	for _, d := range noted {
		drops = append(drops, describeDrop(d))
	}
	return drops, errors.Join(slow, err)
}

// Close stops forwarding on all links at once, then detaches from each.
func (p *ebpfPlane) Close() error {
	err := p.fast.Lease().Renew(0)
	p.outbox.close()
	if b := p.backup.Load(); b != nil {
		err = errors.Join(err, b.closeSockets())
	}
	return errors.Join(err, p.hooks.Close(), p.fast.Close(), p.closeSockets(), p.tooBig.setOpen(false))
}
