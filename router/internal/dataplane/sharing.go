package dataplane

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/phloem-router/phloem/router/internal/dataplane/kernel"
	"github.com/phloem-router/phloem/router/internal/restart"
)

// The eBPF program may hand a packet's original on if nothing else on this system wants it. Linux tells of
// no change in that, so it is read again and again.
const sharingInterval = time.Second

// allHosts is the MAC of 224.0.0.1. Every interface that is up asks for it once, and a macvlan, an ipvlan or a
// VLAN also asks its parent. That is the only sign of one in another namespace.
var allHosts = [6]byte{1, 0, 0x5e, 0, 0, 1}

// defaultQdiscs refuse a packet only when the link itself is full.
var defaultQdiscs = []string{"noqueue", "pfifo_fast", "fq_codel", "fq", "mq"}

// listeners are the files that tell who wants multicast frames.
type listeners struct {
	// addresses is nil if it could not be opened. Each of routing says whether Linux routes a family's multicast itself.
	addresses *os.File
	routing   []*os.File
}

func openListeners() (l listeners) {
	for _, family := range []string{"ipv4", "ipv6"} {
		if f, err := os.Open("/proc/sys/net/" + family + "/conf/all/mc_forwarding"); err == nil {
			l.routing = append(l.routing, f)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return l
		}
	}
	l.addresses, _ = os.Open("/proc/thread-self/net/dev_mcast") // or else every packet is cloned
	return l
}

func (l listeners) close() {
	for _, f := range append(l.routing, l.addresses) {
		_ = f.Close() // nothing was written to it
	}
}

func readAgain(f *os.File) ([]byte, error) {
	return io.ReadAll(io.NewSectionReader(f, 0, math.MaxInt64))
}

// read returns what the IP stack and the interfaces above have asked of each link, by its index.
func (l listeners) read() map[int]kernel.Sharing {
	for _, f := range l.routing {
		if text, err := readAgain(f); err != nil || string(bytes.TrimSpace(text)) != "0" {
			return nil
		}
	}
	text, err := readAgain(l.addresses)
	if err != nil {
		return nil
	}
	// A list that changes while it is read may skip a line that stays.
	if again, err := readAgain(l.addresses); err != nil || !bytes.Equal(text, again) {
		return nil
	}
	return parseListeners(string(text))
}

func parseListeners(text string) map[int]kernel.Sharing {
	links := map[int]kernel.Sharing{}
	for line := range strings.Lines(text) {
		fields := strings.Fields(line) // the index, the name, the users, a flag and the address
		if len(fields) != 5 {
			continue
		}
		index, _ := strconv.Atoi(fields[0])
		if mac, _ := hex.DecodeString(fields[4]); len(mac) == len(allHosts) {
			s := links[index]
			if s.Groups = append(s.Groups, [6]byte(mac)); [6]byte(mac) == allHosts {
				s.Unshared = fields[2] == "1"
			}
			links[index] = s
		}
	}
	return links
}

// followSharing keeps the program informed until the context ends. An error only leaves it cloning.
func (p *ebpfPlane) followSharing(ctx context.Context, files listeners) {
	defer files.close()
	for ctx.Err() == nil {
		began := restart.Now()
		_ = p.fast.SetSharing(p.sharing(files.read()), began)
		time.Sleep(min(10*(restart.Now()-began), sharingInterval/10)) // so that many changes share a reading
		select {
		case <-ctx.Done():
		case <-p.hooks.sharingChanged:
		case <-time.After(sharingInterval):
		}
	}
}

// sharing adds what is known of the ports' masters and of tc.
func (p *ebpfPlane) sharing(asked map[int]kernel.Sharing) map[int]kernel.Sharing {
	states, all := p.hooks.States(), map[int]kernel.Sharing{}
	p.mu.Lock()
	defer p.mu.Unlock()
	for index, port := range p.ports {
		s, tc := asked[index], states[index]
		// Sockets also get what they have joined on a VRF's device.
		s.Groups = slices.Concat(s.Groups, asked[port.vrf].Groups)
		s.Unshared = s.Unshared && !port.enslaved && !tc.Behind && tc.Hook != "" && tc.EgressError == ""
		s.Unshaped = !port.loopback && !tc.OnEgress && slices.Contains(defaultQdiscs, tc.Qdisc)
		s.Unqueued = s.Unshaped && tc.Qdisc == "noqueue"
		all[index] = s
	}
	return all
}
