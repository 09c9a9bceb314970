// Package instance is the engine of one address family in one routing table. It keeps the links,
// neighbours, members and timers, and hands each event to the protocols that have a role in it.
package instance

import (
	"iter"
	"log/slog"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/gaissmai/bart"

	"github.com/phloem-router/phloem/internal/ratelog"
	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/quota"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// An Instance is not safe for concurrent use.
type Instance struct {
	env      protocol.Env
	shared   *Shared
	config   Config
	modes    map[string]protocol.Mode
	handlers []handler
	links    ordered.ByIndex[*link]

	flavors   *rpmap.Flavors
	ssmMaps   *bart.Table[[]netip.Addr]
	learned   [][]rpmap.Learned // by each protocol
	learning  bool              // whether PIM has ever learned ranges
	registers *register.Router

	packets []Packet
	data    []Datagram
	// originatedOn is the link on which a program on the router has sent the packet in hand, or zero.
	originatedOn int
	joining      []*link // links with Joins or Prunes to send
	messages     uint64  // Join/Prune messages received
	counters     map[counter]uint64
	meter        *quota.Meter
	routed       routedSenders

	warnings *ratelog.Logger
	refusals recent.Log[request, refusal]
	loops    recent.Log[loopKey, loop]
	handled  recent.Log[channel, handling]
	mappings []wire.Mapping // for Hellos
	restart  restart
	// unreached lists the links that Hellos call so.
	unreached []*link
	// borrowed holds what Routable has returned for links that had no address to suit, the zero Addr included.
	borrowed map[netip.Addr]bool
	// ecmpNumber is what Hellos announce, and zero without ECMP.
	ecmpNumber uint32
}

// Shared is what the instances of one router have in common.
type Shared struct {
	// Now is the time at which a new instance starts.
	Now      time.Duration
	Observer func(status.Event)
	// BFDVersion is that of mcast.Engine.
	BFDVersion uint64

	seed     uint64
	log      *slog.Logger
	quota    quota.Set
	lastTree fib.TreeID

	instances []*Instance
}

// Init readies it for its first instance.
func (s *Shared) Init(seed uint64, log *slog.Logger) {
	s.seed, s.log = seed, log
	s.quota.Init(ratelog.New(log, func() time.Duration { return s.Now }).Warn)
}

// A Protocol is one to be run. Mode is its name if it is a protocol.Mode.
type Protocol struct {
	Mode string
	New  func(*protocol.Env) any
}

// A RIB is an mcast.RIB. Prefixes is nil unless that is a RouteLister.
type RIB struct {
	Watch    func(netip.Addr) rpf.Route
	Unwatch  func(netip.Addr)
	Prefixes func(wanted func(rpf.Hop) bool) map[rpf.Hop][]netip.Prefix
}

// A Packet is an mcast.Packet.
type Packet struct {
	Interface           int
	Source, Destination netip.Addr
	Protocol, TTL       int
	TOS                 uint8
	Payload             []byte
	MAC                 [6]byte
	NoRouterAlert       bool
}

// A Datagram is an mcast.Datagram.
type Datagram struct {
	Packet []byte
	Out    []int
}

const never time.Duration = math.MaxInt64

// New returns an instance with no interfaces.
func New(f family.Family, c Config, protocols []Protocol, rib RIB, shared *Shared) *Instance {
	queue, log, seed := &timers.Queue{}, shared.log, shared.seed^uint64(f)<<63
	if queue.Advance(shared.Now); f != family.IPv4 {
		log = log.With("family", f.Label())
	}
	in := &Instance{
		shared: shared, borrowed: map[netip.Addr]bool{}, modes: map[string]protocol.Mode{}, counters: map[counter]uint64{},
		learned: make([][]rpmap.Learned, len(protocols)), warnings: ratelog.New(log, queue.Now),
	}
	in.env = protocol.Env{
		Sender: in, Addressing: in, Observer: in, Timers: queue, Dice: dice.New(seed), Log: ratelog.Bounded(log, queue.Now),
		Family: f, FIB: &protocol.Journal{Table: &fib.Table{}, LastID: &shared.lastTree}, Quota: &shared.quota,
		Ranges: rpmap.New(f, false, nil, nil), Addresses: map[netip.Addr]int{},
		RPF: &rpf.Tracker{
			Timers: queue, Subscribe: rib.Watch, Unsubscribe: rib.Unwatch, Rate: in.rateHop, Attached: in.routed.linkOf, Changed: in.pathChanged,
			HopsChanged: in.hopsChanged, CandidatesChanged: in.candidatesChanged,
			OnLink: func(index int, addr netip.Addr) bool { return in.links.Get(index).IsLocal(addr) },
		},
	}
	shared.instances = append(shared.instances, in)
	in.env.RPF.Avoids = in.avoids
	in.registers = register.NewRouter(&in.env)
	in.routed.init(in, rib)
	in.meter = quota.NewMeter(&in.env.Quota.ControlRate, dice.New(^seed).Uint64())
	in.configure(c)
	for at, p := range protocols {
		in.enlist(at, p.Mode, p.New(&in.env))
	}
	in.env.Protocols = append(in.env.Protocols, in.registers)
	in.remap()
	return in
}

func (in *Instance) enlist(at int, name string, p any) {
	in.env.Protocols = append(in.env.Protocols, p)
	mode, isMode := p.(protocol.Mode)
	if isMode {
		in.modes[name] = mode
	}
	if h, ok := p.(protocol.PacketHandler); ok {
		for _, ip := range h.IPProtocols() {
			in.handlers = append(in.handlers, handler{ip, h})
		}
	}
	if source, ok := p.(protocol.RPSource); ok {
		source.Publish(func(learned []rpmap.Learned) {
			if in.learned[at] = learned; !isMode { // which learns only for itself
				in.learning = true
				in.unsettle()
			}
			in.remap()
		})
	}
}

// each yields the protocols that have a role.
func each[Role any](in *Instance) iter.Seq[Role] { return protocol.All[Role](in.env.Protocols) }

// Protocols lists all that run.
func (in *Instance) Protocols() []any { return in.env.Protocols }

// RPF has the reverse paths.
func (in *Instance) RPF() *rpf.Tracker { return in.env.RPF }

// Advance is that of mcast.Engine.
func (in *Instance) Advance(now time.Duration) { in.env.Timers.Advance(now) }

// Flush gives the fields of mcast.Output. The two lists are good until the next event.
func (in *Instance) Flush() (changes fib.Changes, data []Datagram, packets []Packet, deadline time.Duration) {
	in.env.Timers.EndSlice()
	for _, l := range in.joining {
		if !l.Stopped {
			l.sendJoins(l.Joins.Drain(l.Room))
		}
	}
	data, packets = in.data, in.packets
	in.data, in.packets, in.joining = data[:0], packets[:0], nil
	deadline, running := in.env.Timers.Next()
	if !running {
		deadline = never
	}
	return in.env.FIB.Drain(), data, packets, deadline
}

// Forget ends what would outlast the links.
func (in *Instance) Forget() {
	for p := range each[protocol.Forgetter](in) {
		p.Forget()
	}
}

// Stop is that of mcast.Engine.
func (in *Instance) Stop() {
	in.env.Timers.Slice = 0
	in.env.Timers.EndSlice()
	for _, p := range slices.Backward(slices.Collect(each[protocol.Stopper](in))) {
		p.Stop()
	}
	for _, l := range in.links.All() {
		in.removeLink(l.Index)
	}
	in.env.Static, in.config.EmbeddedRP = nil, false
	clear(in.learned)
	in.registers.EndOffloads()
	in.remap()
	in.routed.review.Stop()
	in.env.RPF.Stop()
}

func (in *Instance) hopsChanged(addr netip.Addr) {
	for p := range each[protocol.Rerouter](in) {
		p.HopsChanged(addr)
	}
}

func (in *Instance) pathChanged(addr netip.Addr) {
	if path := in.env.RPF.Path(addr); path == (rpf.Path{}) {
		in.env.Log.Info("reverse path lost", "address", addr)
		in.Tell(status.Event{Kind: status.RPFLost, Root: addr, Reason: "no route is usable"})
	} else {
		in.links.Get(path.Interface).tell(status.Event{Kind: status.RPFChanged, Root: addr, Peer: path.NextHop, Reason: "the best route changed"})
		in.env.Log.Info("reverse path changed", "address", addr, "interface", in.links.Get(path.Interface).Name,
			"next-hop", path.NextHop, "preference", path.Metric.Preference, "metric", path.Metric.Metric)
	}
	for p := range each[protocol.PathObserver](in) {
		p.PathChanged(addr)
	}
}
