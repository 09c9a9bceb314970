package urd

import (
	"cmp"
	"context"
	"slices"

	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
)

func open(r protocol.Router, settings *Settings) *service {
	if err := removeLeftovers(); err != nil {
		r.Log.Warn("could not remove the URD rules of a router that crashed", "error", err)
	}
	submit := func(ctx context.Context, request mcast.URDRequest) (member bool, refusal string, err error) {
		err = r.InLoop(ctx, func(e *mcast.Engine) { member, refusal = e.ReceiveURD(request) })
		return member, refusal, err
	}
	return &service{router: r, settings: settings, submit: submit, listeners: map[int]*listener{}, counters: map[status.Counter]uint64{}}
}

// Sync asks to be called again for as long as it intercepts, to try again what failed and to put back
// what another program has removed: systemd-networkd deletes the routing rules that it does not know.
func (s *service) Sync(links []mcast.Interface) (again bool) {
	s.links = nil
	for _, l := range links {
		if l.Settings.URD && !l.Loopback {
			s.links = append(s.links, linkOf(l))
		}
	}
	return !s.refresh() || len(s.links) > 0
}

func linkOf(l mcast.Interface) Link {
	link := Link{Index: l.Index, Name: l.Name}
	for _, network := range slices.Concat(l.Addresses, l.Peers) {
		onlyUs := network.IsSingleIP() && slices.Contains(l.Addresses, network)
		if !onlyUs && !slices.Contains(link.Networks, network.Masked()) {
			link.Networks = append(link.Networks, network.Masked())
		}
	}
	return link
}

func (s *service) refresh() (ok bool) {
	rows, err := s.intercept(s.links, s.settings.WithDefaults())
	if err != nil {
		s.router.Limited.Warn("could not remove URD's rules", "error", err)
	}
	for _, row := range rows {
		switch {
		case slices.ContainsFunc(s.rows, func(old status.Interception) bool {
			return old.Interface == row.Interface && old.Error == row.Error && old.Port == row.Port
		}):
		case row.Error != "":
			s.router.Log.Error("cannot intercept URD requests", "interface", row.Interface, "port", row.Port, "error", row.Error)
			s.router.Observe(status.Event{Kind: status.URDFailed, Interface: row.Interface, Reason: row.Error})
		default:
			s.router.Log.Info("intercepting URD requests", "interface", row.Interface, "port", row.Port, "listener", row.Listener)
			s.router.Observe(status.Event{Kind: status.URDIntercepting, Interface: row.Interface, Reason: "its listener and its rules are in place"})
		}
	}
	s.rows = rows
	return err == nil
}

func (s *service) Report(topic status.Topic, r *status.Report) {
	if topic == status.Counters {
		r.Counters = append(r.Counters, s.Counters()...)
	} else if r.URD != nil {
		r.URD.Interfaces = s.interceptions()
	}
}

// interceptions lists every interface that enables URD, as it is now.
func (s *service) interceptions() []status.Interception {
	s.refresh()
	rows := append([]status.Interception{}, s.rows...)
	for _, i := range s.router.Interfaces(func(c mcast.Settings) bool { return c.URD }) {
		if slices.ContainsFunc(rows, func(row status.Interception) bool { return row.Interface == i.Name }) {
			continue
		}
		row := status.Interception{Interface: i.Name, State: "down", Port: int(s.settings.WithDefaults().Port)}
		if i.State == "up" {
			row.State, row.Error = "failed", "a loopback has no hosts"
		}
		rows = append(rows, row)
	}
	slices.SortFunc(rows, func(a, b status.Interception) int { return cmp.Compare(a.Interface, b.Interface) })
	return rows
}
