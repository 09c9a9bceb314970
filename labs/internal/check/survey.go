package check

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/survey"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// Survey asks every running router and every host about a group. The source may be the zero Addr.
// If no VRF has been chosen, it is then that of the first member which is in one.
func (c *Checker) Survey(ctx context.Context, group, source netip.Addr) (*survey.Survey, error) {
	s := &survey.Survey{Lab: c.lab, Group: group, Source: source, Routers: map[string]*survey.Router{}, Members: map[string]bool{}}
	for _, host := range c.lab.Names((*topology.Node).IsHost) {
		err := c.namespace(host).Do(func() (err error) {
			s.Members[host], err = hasJoined(group)
			return err
		})
		if err != nil {
			return nil, fmt.Errorf("on %s: %w", host, err)
		}
		if s.Members[host] && c.vrf == "" && !source.IsValid() {
			defer c.enterVRF(c.vrfOf(ctx, host, group))()
		}
	}
	running := slices.DeleteFunc(slices.Clone(c.routers), func(r *router) bool { return !r.whole() })
	for _, r := range running {
		view, err := c.view(ctx, r, group, source)
		if err != nil {
			return nil, fmt.Errorf("on %s: %w", r.name, err)
		}
		s.Routers[r.name] = view
	}
	for _, r := range running {
		if r.socket == "" && (r.frr == "" || r.runs(frr.PIMOf(group))) {
			if err := c.readOther(ctx, r, s); err != nil {
				return nil, fmt.Errorf("on %s: %w", r.name, err)
			}
		}
	}
	return s, nil
}

// hasJoined asks the kernel, in the calling thread's namespace.
func hasJoined(group netip.Addr) (bool, error) {
	file, word := "igmp", fmt.Sprintf("\t%08X ", binary.NativeEndian.Uint32(group.AsSlice()))
	if group.Is6() {
		file, word = "igmp6", fmt.Sprintf(" %x ", group.AsSlice())
	}
	table, err := os.ReadFile("/proc/thread-self/net/" + file)
	return bytes.Contains(table, []byte(word)), err
}

func (c *Checker) view(ctx context.Context, r *router, group, source netip.Addr) (*survey.Router, error) {
	devices, err := c.namespace(r.name).Devices()
	view := &survey.Router{Name: r.name, Software: c.lab.Node(r.name).Software, Addresses: map[string][]netip.Addr{}, LinkLocals: map[string][]netip.Addr{}}
	var in status.VRF // the default one, for a router that lacks the chosen one
	if c.vrf != "" {
		in, _ = find(r.vrfs(ctx), func(v status.VRF) bool { return v.Name == c.vrf })
	}
	for _, d := range devices {
		if in.Name != "" && d.Name != in.Name && !slices.Contains(in.Interfaces, d.Name) {
			continue
		}
		for _, p := range d.Addresses {
			if p.Addr().Is6() == group.Is6() {
				view.Addresses[d.Name] = append(view.Addresses[d.Name], p.Addr())
			}
			if p.Addr().Is6() && p.Addr().IsLinkLocalUnicast() {
				view.LinkLocals[d.Name] = append(view.LinkLocals[d.Name], p.Addr())
			}
		}
	}
	view.Group = group
	if err == nil && r.socket != "" {
		ctx, cancel := context.WithTimeout(ctx, answerTimeout)
		defer cancel()
		view.Explanation, err = control.ExplainIn(ctx, r.socket, in.Name, group, source)
	}
	for _, l := range view.Links {
		if len(view.Addresses[l.Interface]) == 0 && !l.Loopback && l.Address.IsValid() {
			view.Addresses[l.Interface] = []netip.Addr{l.Address}
		}
	}
	return view, err
}

// readOther takes the entries of FRR or pimd from it, and its paths from its kernel. Its
// RP is assumed to be Phloem's.
func (c *Checker) readOther(ctx context.Context, r *router, s *survey.Survey) error {
	view := s.Routers[r.name]
	answer, err := r.show(ctx, control.Query{Topic: status.Routes})
	if err != nil {
		return err
	}
	view.Routes = slices.DeleteFunc(answer.Routes, func(e status.Route) bool { return e.Group.Addr() != s.Group })
	slices.SortFunc(view.Routes, status.Route.Compare)
	view.Mapping.RP = s.RP()
	view.IsRP = view.Has(view.Mapping.RP, "")
	return c.namespace(r.name).Netlink(func(h *netlink.Handle) error {
		for _, root := range slices.DeleteFunc([]netip.Addr{view.Mapping.RP, s.Source}, func(a netip.Addr) bool { return !a.IsValid() }) {
			path := status.Path{Address: root}
			if routes, _ := h.RouteGet(root.AsSlice()); len(routes) > 0 { // or else it is unreachable
				link, err := h.LinkByIndex(routes[0].LinkIndex)
				if err != nil {
					return err
				}
				path.Reachable, path.Interface = true, link.Attrs().Name
				path.NextHop, _ = netip.ParseAddr(routes[0].Gw.String())
				if via, ok := routes[0].Via.(*netlink.Via); ok {
					path.NextHop, _ = netip.AddrFromSlice(via.Addr)
				}
			}
			view.Paths = append(view.Paths, path)
		}
		return nil
	})
}

// Listen fills a survey's Carried with what passes the links in a while.
func (c *Checker) Listen(ctx context.Context, s *survey.Survey, while time.Duration) error {
	var mu sync.Mutex
	carried := map[topology.Endpoint][]string{}
	note := func(from topology.Endpoint, frame []byte) {
		_, _, form := packetOf(expect.Channel{Group: s.Group, Source: s.Source}, frame)
		mu.Lock()
		defer mu.Unlock()
		if known := carried[from]; form != "" && !slices.Contains(known, form) {
			carried[from] = slices.DeleteFunc(slices.Clone(allForms), func(f string) bool { return f != form && !slices.Contains(known, f) })
		}
	}
	for _, link := range c.lab.Links {
		if !c.namespace(link.Ends[0].Node).Exists() && !c.namespace(link.Ends[1].Node).Exists() {
			continue
		}
		l, err := c.listen(link.Ends[0], note)
		if err != nil {
			return err
		}
		defer l.Close()
	}
	err := pause(ctx, while)
	mu.Lock()
	defer mu.Unlock()
	s.Carried = maps.Clone(carried) // a listener may hand over a frame after it is closed
	return err
}
