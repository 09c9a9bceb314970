package check

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/capture"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/survey"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// Survey asks every running router and every host about a group. The source may be the zero Addr.
func (c *Checker) Survey(ctx context.Context, group, source netip.Addr) (*survey.Survey, error) {
	s := &survey.Survey{Lab: c.lab, Group: group, Source: source, Routers: map[string]*survey.Router{}, Members: map[string]bool{}}
	running := slices.DeleteFunc(slices.Clone(c.routers), func(r *router) bool { return !r.whole() })
	for _, r := range running {
		view, err := c.view(ctx, r, group, source)
		if err != nil {
			return nil, fmt.Errorf("on %s: %w", r.name, err)
		}
		s.Routers[r.name] = view
	}
	for _, r := range running {
		if r.socket == "" {
			if err := c.readOther(ctx, r, s); err != nil {
				return nil, fmt.Errorf("on %s: %w", r.name, err)
			}
		}
	}
	for _, host := range c.lab.Names((*topology.Node).IsHost) {
		err := c.namespace(host).Do(func() error {
			table, err := os.ReadFile("/proc/thread-self/net/igmp")
			s.Members[host] = bytes.Contains(table, fmt.Appendf(nil, "\t%08X ", binary.NativeEndian.Uint32(group.AsSlice())))
			return err
		})
		if err != nil {
			return nil, fmt.Errorf("on %s: %w", host, err)
		}
	}
	return s, nil
}

func (c *Checker) view(ctx context.Context, r *router, group, source netip.Addr) (*survey.Router, error) {
	view := &survey.Router{Name: r.name, Software: c.lab.Node(r.name).Software, Addresses: map[netip.Addr]string{}}
	d, err := c.devices(r.name, census{})
	for _, a := range d.addresses {
		address, _ := netip.AddrFromSlice(a.IP.To4())
		view.Addresses[address] = a.Label
	}
	if err == nil && r.socket != "" {
		ctx, cancel := context.WithTimeout(ctx, answerTimeout)
		defer cancel()
		view.Explanation, err = control.Explain(ctx, r.socket, group, source)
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
	_, view.IsRP = view.Addresses[view.Mapping.RP]
	return c.namespace(r.name).Netlink(func(h *netlink.Handle) error {
		for _, root := range slices.DeleteFunc([]netip.Addr{view.Mapping.RP, s.Source}, func(a netip.Addr) bool { return !a.IsValid() }) {
			path := status.Path{Address: root}
			if routes, _ := h.RouteGet(root.AsSlice()); len(routes) > 0 { // or else it is unreachable
				link, err := h.LinkByIndex(routes[0].LinkIndex)
				if err != nil {
					return err
				}
				path.Reachable, path.Interface = true, link.Attrs().Name
				path.NextHop, _ = netip.AddrFromSlice(routes[0].Gw.To4())
			}
			view.Paths = append(view.Paths, path)
		}
		return nil
	})
}

// Listen fills a survey's Carried with what passes the links in a while.
func (c *Checker) Listen(ctx context.Context, s *survey.Survey, while time.Duration) error {
	var listeners []*capture.Listener
	heard := map[topology.Endpoint]*hearing{}
	err := func() error {
		for _, link := range c.lab.Links {
			near, far := &hearing{}, &hearing{}
			heard[link.Ends[0]], heard[link.Ends[1]] = near, far
			l, err := capture.Listen(c.namespace(link.Ends[0].Node), link.Ends[0].Interface, func(f capture.Frame) {
				if f.Outgoing {
					near.add(f.Data)
				} else {
					far.add(f.Data)
				}
			})
			if err != nil {
				return fmt.Errorf("listening on %s: %w", link.Ends[0], err)
			}
			listeners = append(listeners, l)
		}
		return pause(ctx, while)
	}()
	for _, l := range listeners {
		l.Close()
	}
	s.Carried = map[topology.Endpoint][]string{}
	for end, h := range heard {
		s.Carried[end] = h.forms(expect.Channel{Group: s.Group, Source: s.Source})
	}
	return err
}

func (h hearing) forms(of expect.Channel) (forms []string) {
	if n, _ := h.count(expect.Packets{Channel: of, UMP: expect.None}); n > 0 {
		forms = append(forms, report.Native)
	}
	if n, _ := h.count(expect.Packets{Channel: of, UMP: expect.Any}); n > 0 {
		forms = append(forms, report.UMP)
	}
	if slices.ContainsFunc(h.about(of.Group), func(m expect.Message) bool { return m.Type == "register" }) {
		forms = append(forms, report.Register)
	}
	if slices.Contains(h.tunnelled, of.Group) {
		forms = append(forms, report.Tunnel)
	}
	return forms
}
