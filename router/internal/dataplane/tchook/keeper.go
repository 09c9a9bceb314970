package tchook

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"github.com/mdlayher/socket"
	"golang.org/x/sys/unix"
)

// The places of the program.
const (
	onTCX    = "tcx"
	onFilter = "tc"
)

const (
	// maxTCX bounds the time that a start, a takeover or a stop takes: each change of a
	// tcx chain waits for an RCU grace period, which can be tens of milliseconds.
	maxTCX = 16
	// retryDelay lets whoever has deleted the qdisc add another, before we take its place
	// again. It is also the wait after a failure.
	retryDelay = 500 * time.Millisecond
)

// State is that of one link's ingress.
type State struct {
	// Hook is "tcx" or "tc", or empty while the program is not attached.
	Hook string
	// Error says why it could not be.
	Error string
	// Ahead names the tcx programs and tc filters that get packets first.
	Ahead []string
	// XDP names the program that gets them before those.
	XDP string
	// Removals counts the times that somebody has removed or replaced the program.
	Removals int
	// EgressError says why a link that is to have the egress program lacks it.
	EgressError string
	// Behind says that others' tc filters get the packets after the program, and OnEgress that others' filters or programs get its copies.
	Behind, OnEgress bool
	// Qdisc is the kind of the one through which the link sends.
	Qdisc string
}

// A Keeper watches links, and keeps a program on them once it is given one.
// Calls of its methods may overlap, but for Close.
type Keeper struct {
	events  *socket.Conn
	running sync.WaitGroup
	changed func()

	// work is held while one link is updated.
	work     sync.Mutex
	programs []*ebpf.Program
	ids      []int         // theirs
	recorded []int         // of the programs that it has had, and that may be on a link
	egress   *ebpf.Program // or nil
	egressID int
	ipv6     bool
	links    map[int]*kept
	// freeTCX is how many more links may use tcx.
	freeTCX int

	mu     sync.Mutex
	states map[int]State
}

type kept struct {
	State
	index int
	// programs has the IDs of those that were last put on the link.
	programs []int
	tcx      []int // as last seen
	// wantsEgress is set by KeepWithEgress, and egressOnTCX once that program is there.
	wantsEgress, egressOnTCX bool
	// due is when to place the program, or zero if it is in its place.
	due time.Time
}

// Watch starts a keeper, which calls changed from any goroutine when States has news.
func Watch(changed func()) (*Keeper, error) {
	events, err := subscribe()
	if err != nil {
		return nil, fmt.Errorf("watching tc: %w", err)
	}
	k := &Keeper{events: events, changed: changed, links: map[int]*kept{}, states: map[int]State{}, freeTCX: maxTCX}
	k.running.Go(k.watch)
	return k, nil
}

// Use puts one or two programs on every link, in place of any others of ours. They must stay
// open until the next Use, or Close.
func (k *Keeper) Use(programs ...*ebpf.Program) error {
	var ids []int
	for _, program := range programs {
		id, err := idOf(program)
		if err != nil {
			return err
		}
		ids = append(ids, id)
	}
	k.work.Lock()
	defer k.work.Unlock()
	k.programs, k.ids = programs, ids
	err := k.updateAll()
	gone, left := slices.DeleteFunc(k.recorded, k.has), slices.Clone(ids)
	for _, l := range k.links {
		if err != nil || slices.ContainsFunc(l.tcx, func(id int) bool { return slices.Contains(gone, id) }) {
			gone, left = nil, append(left, gone...)
		}
	}
	if k.recorded = left; len(gone) > 0 {
		_ = Forget(gone) // a record that stays does no harm
	}
	return err
}

func idOf(program *ebpf.Program) (int, error) {
	info, err := program.Info()
	if err != nil {
		return 0, fmt.Errorf("reading the eBPF program's ID: %w", err)
	}
	id, _ := info.ID()
	return int(id), nil
}

// SetIPv6 says whether filters that get only IPv6 count as ahead.
func (k *Keeper) SetIPv6(on bool) {
	k.work.Lock()
	defer k.work.Unlock()
	if k.ipv6 != on {
		k.ipv6 = on
		_ = k.updateAll() // it tries again
	}
}

func (k *Keeper) updateAll() (err error) {
	for _, l := range k.links {
		if failure := k.update(l); !errors.Is(failure, unix.ENODEV) {
			err = errors.Join(err, failure)
		}
	}
	return err
}

func (k *Keeper) has(id int) bool { return slices.Contains(k.ids, id) }

// recordAmong records those of some programs that are ours.
func (k *Keeper) recordAmong(ids []int) (err error) {
	for _, id := range ids {
		if k.has(id) {
			err = errors.Join(err, record(id))
		}
	}
	return err
}

// Keep adds a link, or looks at one again. That a link refuses the program is no error, and
// shows in its state. If the link is gone, the error matches unix.ENODEV.
func (k *Keeper) Keep(index int) error { return k.keep(index, false) }

// KeepWithEgress is Keep for a link that is to have the egress program too.
func (k *Keeper) KeepWithEgress(index int) error { return k.keep(index, true) }

func (k *Keeper) keep(index int, withEgress bool) error {
	k.work.Lock()
	defer k.work.Unlock()
	if k.links[index] == nil {
		k.links[index] = &kept{index: index, State: State{XDP: xdpProgram(index)}}
	}
	k.links[index].wantsEgress = withEgress
	return k.update(k.links[index])
}

// Release takes the program off a link, which may be gone, and ceases to watch it.
func (k *Keeper) Release(index int) error {
	k.work.Lock()
	defer k.work.Unlock()
	l := k.links[index]
	if l == nil {
		return nil
	}
	k.setHook(l, "")
	delete(k.links, index)
	k.mu.Lock()
	delete(k.states, index)
	k.mu.Unlock()
	if k.programs == nil {
		return nil
	}
	if _ = k.recordAmong(l.tcx); l.egressOnTCX { // in case somebody has removed the records
		_ = record(k.egressID)
	}
	return Detach(index)
}

// States returns them by interface index. It does not wait for the kernel.
func (k *Keeper) States() map[int]State {
	k.mu.Lock()
	defer k.mu.Unlock()
	return maps.Clone(k.states)
}

// Close releases every link.
func (k *Keeper) Close() error {
	err := k.events.Close()
	k.running.Wait()
	for index := range k.links {
		err = errors.Join(err, k.Release(index))
	}
	return errors.Join(err, Forget(append(k.recorded, k.egressID)))
}

func (k *Keeper) publish(l *kept) {
	k.mu.Lock()
	old, known := k.states[l.index]
	k.states[l.index] = l.State
	k.mu.Unlock()
	if !known || !reflect.DeepEqual(old, l.State) {
		k.changed()
	}
}

func (k *Keeper) setHook(l *kept, hook string) {
	if l.Hook == onTCX {
		k.freeTCX++
	}
	if l.Hook = hook; hook == onTCX {
		k.freeTCX--
	}
}

// update brings a link's state up to date, and the program to its place.
func (k *Keeper) update(l *kept) error {
	v, err := inspect(l.index)
	if err == nil && slices.ContainsFunc(v.others, k.has) { // its record is lost
		if err = k.recordAmong(v.others); err == nil {
			v, err = inspect(l.index)
		}
	}
	if errors.Is(err, unix.ENODEV) {
		l.tcx, l.due = nil, time.Time{}
		return err
	} else if err != nil {
		l.due = time.Now().Add(retryDelay)
		return err
	}
	defer k.publish(l)
	l.tcx, l.Ahead = v.tcx.ids, v.ahead(k.programs != nil, k.ipv6)
	if k.programs == nil {
		l.due = time.Time{}
		return nil
	}
	if k.postpones(l, v) {
		return nil
	}
	if l.Hook != "" {
		k.publish(l) // so that the daemon is ready before the program goes behind others
	}
	hook, err := k.place(l, v)
	k.setHook(l, hook)
	l.programs, l.tcx, l.Ahead, l.Error, l.due = k.ids, queryTCX(l.index).ids, v.ahead(hook != "", k.ipv6), "", time.Time{}
	if slices.ContainsFunc(l.tcx, func(id int) bool { return !k.has(id) && !slices.Contains(v.others, id) }) {
		l.due = time.Now() // one has come meanwhile
	}
	if errors.Is(err, unix.ENODEV) {
		return err
	} else if err != nil {
		l.Error, l.due = err.Error(), time.Now().Add(retryDelay)
	}
	k.updateEgress(l)
	l.Behind, l.OnEgress, l.Qdisc = v.hasFiltersBehind(), hasOthersOnEgress(l.index), rootQdisc(l.index)
	return nil
}

// postpones notes a removal, and reports whether the program is to stay as it is for now.
func (k *Keeper) postpones(l *kept, v view) bool {
	if !slices.Equal(l.programs, k.ids) {
		return false
	}
	if !v.has(l.Hook, k.ids) {
		k.setHook(l, "")
		if l.Removals++; !v.qdisc && !k.mayUseTCX(l, v) {
			l.due = time.Now().Add(retryDelay)
		}
	}
	if l.due.IsZero() && !v.qdisc && slices.ContainsFunc(k.ids, v.hasOthersBehind) {
		l.due = time.Now().Add(pollInterval / 2) // this move leaves a gap, which the daemon has to fill
	}
	if l.Hook == "" {
		l.Ahead = v.ahead(false, k.ipv6)
	}
	return time.Now().Before(l.due)
}

func (k *Keeper) mayUseTCX(l *kept, v view) bool {
	return v.tcx.usable && (l.Hook == onTCX || k.freeTCX > 0)
}

// place returns where the program is afterwards. It leaves even a qdisc of our own, as the
// kernel drops what a link sends while one is added or deleted.
func (k *Keeper) place(l *kept, v view) (hook string, err error) {
	if !v.qdisc && k.mayUseTCX(l, v) && k.putLastOnTCX(l.index, v) == nil {
		return onTCX, detachTCX(l.index, func(id int) bool { return !k.has(id) })
	}
	if err = k.putOnFilters(l.index, v); err == nil {
		hook = onFilter
	}
	// Even after a failure, as the filters of others would not police what tcx forwards.
	return hook, errors.Join(err, detachTCX(l.index, func(int) bool { return true }))
}

func (k *Keeper) putOnFilters(index int, v view) (err error) {
	for number := 0; number < maxPrograms && err == nil; number++ {
		switch present := v.filters.ours(number).program; {
		case number < len(k.ids) && present != k.ids[number]:
			err = attachFilter(index, number, k.programs[number])
		case number >= len(k.ids) && present != 0:
			err = detachFilter(index, number)
		}
	}
	return err
}

func (k *Keeper) putLastOnTCX(index int, v view) error {
	for number, id := range k.ids {
		if v.hasOthersBehind(id) {
			if err := detachTCX(index, func(other int) bool { return other == id }); err != nil {
				return err
			}
		} else if slices.Contains(v.tcx.ids, id) {
			continue
		}
		if err := record(id); err != nil {
			return err
		}
		if err := attachTCX(index, k.programs[number]); err != nil {
			return err
		}
	}
	return nil
}
