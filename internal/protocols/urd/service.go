package urd

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
)

// A Link is an interface to intercept on.
type Link struct {
	Index int
	Name  string
	// Networks hold its directly attached hosts, each once.
	Networks []netip.Prefix
}

// A service intercepts on the router's links, as its settings say. It intercepts nothing at first.
type service struct {
	router   protocol.Router
	settings *Settings
	// submit puts a request to the engine. It is called on the connection's goroutine.
	submit func(context.Context, mcast.URDRequest) (member bool, refusal string, err error)

	links      []Link
	rows       []status.Interception // of the links
	port       uint16
	listeners  map[int]*listener // by interface index
	diversions *diversions

	mu       sync.Mutex
	counters map[status.Counter]uint64 // the key's Packets is zero
}

var errNoNetwork = errors.New("no host is directly attached, since the interface's addresses have neither a network nor a peer")

// intercept takes these links and no others, and restores what other programs
// have undone. It describes each link, in the same order. The error is about those that it has left.
func (s *service) intercept(links []Link, settings Settings) ([]status.Interception, error) {
	for index, l := range s.listeners {
		if settings.Port != s.port || !slices.ContainsFunc(links, func(link Link) bool { return link.Index == index }) {
			l.close()
			delete(s.listeners, index)
		}
	}
	s.port = settings.Port

	failures := make([]error, len(links))
	var matches []match
	var handovers []handover
	for i, link := range links {
		if failures[i] = s.ensureListener(link, settings); failures[i] != nil {
			continue
		}
		for _, network := range link.Networks {
			m := match{link.Name, network, s.port}
			if matches = append(matches, m); s.listeners[link.Index].port() != s.port {
				handovers = append(handovers, handover{m, link.Index, s.listeners[link.Index].port()})
			}
		}
	}
	err := s.diversions.set(s, diversion{matches, handovers})

	rows := make([]status.Interception, len(links))
	for i, link := range links {
		row := status.Interception{Interface: link.Name, State: "intercepting", Port: int(s.port), Networks: link.Networks}
		if l := s.listeners[link.Index]; l != nil {
			row.Listener, row.Connections = int(l.port()), l.connections()
		}
		if failure := cmp.Or(failures[i], err); failure != nil {
			row.State, row.Error = "failed", failure.Error()
		}
		rows[i] = row
	}
	if len(links) > 0 {
		return rows, nil
	}
	return rows, err
}

func (s *service) ensureListener(link Link, settings Settings) error {
	if l := s.listeners[link.Index]; l != nil {
		l.update(link, settings)
	} else if l, err := s.listen(link, settings); err != nil {
		return err
	} else {
		s.listeners[link.Index] = l
	}
	if len(link.Networks) == 0 {
		return errNoNetwork
	}
	return nil
}

// Close stops intercepting, and removes what the service added.
func (s *service) Close() error {
	_, err := s.intercept(nil, Settings{})
	return err
}

func (s *service) count(event, detail string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counters[status.Counter{Protocol: "urd", Event: event, Detail: detail}]++
}

// Counters counts connections, by what became of them.
func (s *service) Counters() []status.Counter {
	s.mu.Lock()
	defer s.mu.Unlock()
	rows := slices.SortedFunc(maps.Keys(s.counters), func(a, b status.Counter) int {
		return cmp.Or(cmp.Compare(b.Event, a.Event), cmp.Compare(a.Detail, b.Detail))
	})
	for i, row := range rows {
		rows[i].Packets = s.counters[row]
	}
	return rows
}

func open(r protocol.Router, settings *Settings) *service {
	shared, known := r.Shared.LoadOrStore(diversionsKey{}, &diversions{wanted: map[*service]diversion{}})
	if !known {
		if err := removeLeftovers(); err != nil {
			r.Log.Warn("could not remove the URD rules of a router that crashed", "error", err)
		}
	}
	submit := func(ctx context.Context, request mcast.URDRequest) (member bool, refusal string, err error) {
		err = r.InLoop(ctx, func(e *mcast.Engine) { member, refusal = e.ReceiveURD(request) })
		return member, refusal, err
	}
	return &service{router: r, settings: settings, submit: submit, diversions: shared.(*diversions), listeners: map[int]*listener{}, counters: map[status.Counter]uint64{}}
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
