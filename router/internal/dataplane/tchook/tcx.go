package tchook

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// recordPrefix starts an alternative name of the loopback, which ends in the ID of a
// program of ours. tcx tells only IDs, and to learn more of one takes CAP_SYS_ADMIN.
const recordPrefix = "phloem-program-"

func loopbackLink() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: loopback}}
}

func record(id int) error {
	if err := netlink.LinkAddAltName(loopbackLink(), recordPrefix+strconv.Itoa(id)); !errors.Is(err, unix.EEXIST) {
		return err
	}
	return nil
}

// Recorded returns the IDs of the programs that routers may have attached to tcx.
func Recorded() (ids []int, err error) {
	l, err := netlink.LinkByIndex(loopback)
	if err != nil {
		return nil, fmt.Errorf("reading the loopback's names: %w", err)
	}
	for _, name := range l.Attrs().AltNames {
		digits, ok := strings.CutPrefix(name, recordPrefix)
		if id, err := strconv.Atoi(digits); ok && err == nil {
			ids = append(ids, id)
		}
	}
	return ids, nil
}

// Forget removes the records of programs that are on no link any more.
func Forget(ids []int) error {
	recorded, err := Recorded()
	for _, id := range recorded {
		if slices.Contains(ids, id) {
			err = errors.Join(err, netlink.LinkDelAltName(loopbackLink(), recordPrefix+strconv.Itoa(id)))
		}
	}
	return err
}

// A chain holds the IDs of a link's tcx programs for one direction, in the order in which they run.
type chain struct {
	direction ebpf.AttachType
	ids       []int
	revision  uint64
	usable    bool
}

// queryTCX finds no usable chain before Linux 6.6, or in a user namespace.
func queryTCX(index int) chain { return queryChain(index, ebpf.AttachTCXIngress) }

func queryChain(index int, direction ebpf.AttachType) chain {
	result, err := link.QueryPrograms(link.QueryOptions{Target: index, Attach: direction})
	if errors.Is(err, unix.ENOSPC) { // it has just grown
		return queryChain(index, direction)
	} else if err != nil {
		return chain{}
	}
	c := chain{direction: direction, revision: result.Revision, usable: true}
	for _, p := range result.Programs {
		c.ids = append(c.ids, int(p.ID))
	}
	return c
}

// split tells the programs of routers from the others.
func (c chain) split() (ours, others []int, err error) {
	if len(c.ids) == 0 {
		return nil, nil, nil
	}
	recorded, err := Recorded()
	for _, id := range c.ids {
		if slices.Contains(recorded, id) {
			ours = append(ours, id)
		} else {
			others = append(others, id)
		}
	}
	return ours, others, err
}

// attachTCX puts a program last. It makes no link, which would end with the process.
func attachTCX(index int, program *ebpf.Program) error {
	return link.RawAttachProgram(link.RawAttachProgramOptions{Target: index, Program: program, Attach: ebpf.AttachTCXIngress})
}

// detachTCX removes those programs of routers that it is told to.
func detachTCX(index int, unwanted func(id int) bool) error {
	return detachFromChain(index, ebpf.AttachTCXIngress, unwanted)
}

func detachFromChain(index int, direction ebpf.AttachType, unwanted func(id int) bool) error {
	for {
		c := queryChain(index, direction)
		ours, _, err := c.split()
		at := slices.IndexFunc(ours, unwanted)
		if at < 0 {
			return err
		}
		err = c.detachAt(index, slices.Index(c.ids, ours[at]))
		if err != nil && queryChain(index, direction).revision == c.revision {
			return fmt.Errorf("removing the tcx program %d: %w", ours[at], err)
		}
	}
}

// detachAt goes by position, since we may not open another process's program. The
// revision makes that fail if the chain has changed.
func (c chain) detachAt(index, position int) error {
	request := struct {
		target, program, attachType, flags, replace, relative uint32
		revision                                              uint64
	}{target: uint32(index), attachType: uint32(c.direction), flags: unix.BPF_F_BEFORE, revision: c.revision}
	if position > 0 {
		request.flags, request.relative = unix.BPF_F_AFTER|unix.BPF_F_ID, uint32(c.ids[position-1])
	}
	if _, _, errno := unix.Syscall(unix.SYS_BPF, unix.BPF_PROG_DETACH, uintptr(unsafe.Pointer(&request)), unsafe.Sizeof(request)); errno != 0 {
		return errno
	}
	return nil
}
