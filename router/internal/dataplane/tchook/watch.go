package tchook

import (
	"errors"
	"maps"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/mdlayher/socket"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	// pollInterval is for tcx and XDP, of whose changes the kernel may tell nobody.
	pollInterval = 250 * time.Millisecond
	// xdpPerPoll is how many links are read in one poll, each being dear.
	xdpPerPoll = 8
	// gathering makes one look serve a burst of changes, and bounds the work of a fight with another tool.
	gathering = 5 * time.Millisecond
)

func subscribe() (*socket.Conn, error) {
	conn, err := socket.Socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE, "netlink", nil)
	if err != nil {
		return nil, err
	}
	if err := conn.Bind(&unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_TC}); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// watch ends when the subscription is closed.
func (k *Keeper) watch() {
	buffer := make([]byte, 32<<10)
	for poll, turn := time.Now().Add(pollInterval), 0; ; {
		touched, open := k.awaitChanges(buffer, poll)
		if !open {
			return
		}
		polls := !time.Now().Before(poll)
		k.work.Lock()
		indexes := slices.Sorted(maps.Keys(k.links))
		k.work.Unlock()
		for at, index := range indexes {
			if changed := touched[index] || touched[sharedBlock]; changed || polls {
				k.check(index, changed, polls && (at+turn)%len(indexes) < xdpPerPoll)
			}
		}
		if polls {
			poll, turn = time.Now().Add(pollInterval), turn+xdpPerPoll
		}
	}
}

// awaitChanges returns the indexes of the links whose qdiscs or filters have changed.
func (k *Keeper) awaitChanges(buffer []byte, until time.Time) (touched map[int]bool, open bool) {
	touched = map[int]bool{}
	for k.events.SetReadDeadline(until) == nil {
		n, err := k.events.Read(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return touched, true
		}
		messages, cut := syscall.ParseNetlinkMessage(buffer[:max(0, n)])
		if err != nil || cut != nil { // some are lost
			touched[sharedBlock] = true
		}
		for _, m := range messages {
			if len(m.Data) < nl.SizeofTcMsg {
				continue
			}
			if header := nl.DeserializeTcMsg(m.Data); header.Ifindex == sharedBlock || header.Parent&qdiscHandle == qdiscHandle { // as the root has too
				touched[int(header.Ifindex)] = true
			}
		}
		if soon := time.Now().Add(gathering); len(touched) > 0 && soon.Before(until) {
			until = soon
		}
	}
	return nil, false
}

func (k *Keeper) check(index int, changed, readsXDP bool) {
	k.work.Lock()
	defer k.work.Unlock()
	l := k.links[index]
	if l == nil {
		return
	}
	if readsXDP {
		l.XDP = xdpProgram(index)
		k.publish(l)
	}
	if changed || !l.due.IsZero() || !slices.Equal(l.tcx, queryTCX(index).ids) || l.egressOnTCX && !k.isEgressOnTCX(index) {
		_ = k.update(l) // it tries again, unless the link is gone
	}
}
