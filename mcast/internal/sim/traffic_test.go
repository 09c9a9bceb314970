package sim_test

import (
	"errors"
	"math"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// traffic is what the hosts do, and how its delivery is judged.
type traffic interface {
	// churn has hosts join and leave at random.
	churn()
	// start has the sources send until end.
	start()
	// judge waits for a bound, and then checks forwarders and delivery.
	judge(bound time.Duration) error
	// recovery gives the bound after a fault.
	recovery(fault) time.Duration
	// end has all hosts leave and fall silent, and gives the time that state may then last.
	end() time.Duration
}

// probes judge elected trees, whose forwarding does not depend on earlier packets.
// Every host sends to every group.
type probes struct {
	*world
	groups []netip.Addr
}

func (p *probes) churn() {
	for _, h := range p.Hosts {
		for _, group := range p.groups {
			if p.dice.IntN(3) == 0 {
				h.Join(group)
			} else {
				h.Leave(group)
			}
		}
	}
}

func (p *probes) start() {}

func (p *probes) recovery(f fault) time.Duration { return f.bound }

func (p *probes) judge(bound time.Duration) error {
	p.Run(bound)
	if p.check(p.CheckPruned) == nil {
		return nil
	}
	if err := p.check(p.CheckDelivery); err != nil {
		return err
	}
	p.Run(eventually - bound) // for branches that only expiry prunes
	return p.check(p.CheckPruned)
}

func (p *probes) check(delivery func(group, rp netip.Addr) error) error {
	var errs []error
	for _, r := range p.Ranges {
		errs = append(errs, p.CheckForwarders(r.RP))
	}
	for _, group := range p.groups {
		errs = append(errs, delivery(group, p.rpOf(group)))
	}
	return errors.Join(errs...)
}

func (p *probes) end() time.Duration {
	for _, h := range p.Hosts {
		h.Leave(p.groups...)
	}
	return eventually
}

// streams judge trees that data has a part in building. Two hosts send.
type streams struct {
	*world
	groups  []netip.Addr
	senders []*sim.Host
	running []*sim.Stream
	// ignoresSourceJoins selects the links whose hosts cannot ask for one source
	// alone. It may be nil.
	ignoresSourceJoins func(*sim.Link) bool
	// also is a further check. It may be nil.
	also func() error
}

func (s *streams) churn() {
	for _, h := range s.Hosts {
		h.Leave(s.groups...)
		for _, group := range s.groups {
			switch choice := s.dice.IntN(6); {
			case choice < 2:
			case group == s.Addr(ssmGroup) && h.Version() == 3:
				h.Filter(group, true, s.senders[s.dice.IntN(2):]...)
			case group == s.Addr(ssmGroup): // its IGMP cannot name a source
			case choice < 4 || h.Version() < 3:
				h.Join(group)
			default:
				include := choice == 4 && (s.ignoresSourceJoins == nil || !s.ignoresSourceJoins(h.Link))
				h.Filter(group, include, pick(s.world, s.senders))
			}
		}
	}
}

// send replaces the running streams.
func (s *streams) send(interval time.Duration) {
	s.silence()
	for _, sender := range s.senders {
		for _, group := range s.groups {
			s.running = append(s.running, sender.Stream(group, math.MaxInt, interval))
		}
	}
}

func (s *streams) silence() {
	for _, stream := range s.running {
		stream.Stop()
	}
	s.running = nil
}

// sample sends for a time, and waits for the last packets to arrive.
func (s *streams) sample(d, interval time.Duration) []*sim.Stream {
	s.send(interval)
	s.Run(d)
	sent := s.running
	s.silence()
	s.Run(200 * time.Millisecond)
	return sent
}

func (s *streams) start() { s.send(pick(s.world, []time.Duration{time.Second, 2 * time.Second})) }

func (s *streams) recovery(f fault) time.Duration { return max(f.bound, afterExpiry) }

func (s *streams) judge(bound time.Duration) error {
	s.Run(bound)
	var errs []error
	for _, stream := range s.sample(watchTime, time.Second) {
		errs = append(errs, stream.Check(s.rpOf(stream.Group)))
	}
	if s.also != nil {
		errs = append(errs, s.also())
	}
	s.start()
	return errors.Join(errs...)
}

func (s *streams) end() time.Duration {
	s.silence()
	for _, h := range s.Hosts {
		h.Leave(s.groups...)
	}
	return afterKeepalive
}
