package urd

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"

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

	links     []Link
	rows      []status.Interception // of the links
	port      uint16
	listeners map[int]*listener // by interface index
	// routed says that the kernel may hold rules of ours.
	routed    bool
	handovers []handover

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
	err := s.divert(matches, handovers)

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

// divert keeps the table of handovers within the lifetime of the rules, by which removeLeftovers finds it.
func (s *service) divert(matches []match, handovers []handover) error {
	if len(matches) > 0 {
		s.routed = true
		if err := setRules(matches); err != nil {
			return err
		}
	}
	err := s.syncHandovers(handovers)
	if s.routed && (len(matches) == 0 || err != nil) { // connections are better routed than reset
		failure := setRules(nil)
		s.routed, err = failure != nil, errors.Join(err, failure)
	}
	return err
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
