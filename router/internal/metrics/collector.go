package metrics

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/vrf"
)

// A family is one metric. No label holds a group or a source, whose number the network decides.
type family struct {
	name, help string
	labels     []string
	topic      status.Topic
	read       func(status.Report, adder)
}

type adder = func(value float64, labels ...string)

func oneIf(holds bool) float64 { return map[bool]float64{true: 1}[holds] }

// each makes the reader of a family that has one sample for each of a report's rows.
func each[T any](rows func(status.Report) []T, sample func(T, adder)) func(status.Report, adder) {
	return func(r status.Report, add adder) {
		for _, row := range rows(r) {
			sample(row, add)
		}
	}
}

func bfdSessions(r status.Report) []status.BFDSession {
	if r.BFD == nil {
		return nil
	}
	return r.BFD.Sessions
}

func families() []family {
	interfaces := func(r status.Report) []status.Interface { return r.Interfaces }
	withIPv6 := func(r status.Report) []status.Interface {
		return slices.DeleteFunc(slices.Clone(r.Interfaces), func(i status.Interface) bool { return i.IPv6 == nil })
	}
	traffic := func(count func(status.LinkTraffic) uint64) func(status.Report, adder) {
		return each(interfaces, func(i status.Interface, add adder) {
			if i.Traffic != nil {
				add(float64(count(*i.Traffic)), i.Name)
			}
		})
	}
	limits := func(r status.Report) []status.Limit { return r.Limits }
	rerouted := func(r status.Report) *status.RerouteState { return cmp.Or(r.FastReroute, &status.RerouteState{}) }
	peers := func(r status.Report) []status.Peer { return r.BGP }
	msdpPeers := func(r status.Report) []status.MSDPPeer { return cmp.Or(r.MSDP, &status.MSDPState{}).Peers }
	return []family{
		{"phloem_packets_total", "Packets, by what became of them.", []string{"protocol", "event", "detail"}, status.Counters,
			each(func(r status.Report) []status.Counter { return r.Counters }, func(c status.Counter, add adder) {
				add(float64(c.Packets), c.Protocol, c.Event, c.Detail)
			})},
		{"phloem_loop_longest_stall_seconds", "The longest that one event has held the router's loop.", nil, status.Counters,
			func(r status.Report, add adder) { add(float64(r.LongestStall)) }},
		{"phloem_dataplane_info", "The forwarder at work.", []string{"name"}, status.Interfaces,
			func(r status.Report, add adder) { add(1, r.Dataplane.Name) }},
		{"phloem_interface_up", "Whether the protocols run on an interface.", []string{"interface"}, status.Interfaces,
			each(interfaces, func(i status.Interface, add adder) { add(oneIf(i.State == "up"), i.Name) })},
		{"phloem_interface_received_packets_total", "Multicast packets that arrived on an interface.", []string{"interface"}, status.Interfaces,
			traffic(func(t status.LinkTraffic) uint64 { return t.In.Packets })},
		{"phloem_interface_received_bytes_total", "Bytes of multicast that arrived on an interface, from the IP header on.", []string{"interface"}, status.Interfaces,
			traffic(func(t status.LinkTraffic) uint64 { return t.In.Bytes })},
		{"phloem_interface_sent_packets_total", "Multicast packets that were forwarded to an interface.", []string{"interface"}, status.Interfaces,
			traffic(func(t status.LinkTraffic) uint64 { return t.Out.Packets })},
		{"phloem_interface_sent_bytes_total", "Bytes of multicast that were forwarded to an interface, from the IP header on.", []string{"interface"}, status.Interfaces,
			traffic(func(t status.LinkTraffic) uint64 { return t.Out.Bytes })},
		{"phloem_neighbors", "PIM neighbours in IPv4.", []string{"interface"}, status.Interfaces,
			each(interfaces, func(i status.Interface, add adder) { add(float64(i.Neighbors), i.Name) })},
		{"phloem_ipv6_interface_up", "Whether IPv6 runs on an interface.", []string{"interface"}, status.Interfaces,
			each(withIPv6, func(i status.Interface, add adder) { add(oneIf(i.State == "up" && i.IPv6.State == "up"), i.Name) })},
		{"phloem_ipv6_neighbors", "PIM neighbours in IPv6.", []string{"interface"}, status.Interfaces,
			each(withIPv6, func(i status.Interface, add adder) { add(float64(i.IPv6.Neighbors), i.Name) })},
		{"phloem_designated_forwarder", "For how many RPs this router is designated forwarder.", []string{"interface"}, status.DF,
			each(func(r status.Report) []status.Election { return r.DF }, func(e status.Election, add adder) {
				add(oneIf(e.State == "win" || e.State == "backoff"), e.Interface)
			})},
		{"phloem_anycast_rp_member_up", "Whether another member of an anycast RP answers.", []string{"rp", "member"}, status.AnycastRP,
			each(func(r status.Report) []status.AnycastMember { return r.AnycastRP }, func(m status.AnycastMember, add adder) {
				if m.State != status.MemberSelf {
					add(oneIf(m.State == status.MemberUp), m.RP.String(), m.Address.String())
				}
			})},
		{"phloem_limit", "The value of a limit.", []string{"name"}, status.Limits,
			each(limits, func(l status.Limit, add adder) { add(float64(l.Limit), l.Name) })},
		{"phloem_limit_used", "The state that counts against a limit.", []string{"name"}, status.Limits,
			each(limits, func(l status.Limit, add adder) {
				if l.Used != nil {
					add(float64(*l.Used), l.Name)
				}
			})},
		{"phloem_limit_refused_total", "What a limit has refused.", []string{"name"}, status.Limits,
			each(limits, func(l status.Limit, add adder) { add(float64(l.Refused), l.Name) })},
		{"phloem_boundary_packets_total", "Packets on which a rule of a boundary has decided.", []string{"interface", "rule", "action"}, status.Boundaries,
			each(func(r status.Report) []status.Rule { return r.Boundaries }, func(b status.Rule, add adder) {
				add(float64(b.Packets), b.Interface, strconv.Itoa(b.Number), b.Action)
			})},
		{"phloem_msdp_session_up", "Whether an MSDP session is established.", []string{"peer"}, status.MSDP,
			each(msdpPeers, func(p status.MSDPPeer, add adder) { add(oneIf(p.State == status.Established), p.Address.String()) })},
		{"phloem_msdp_sessions_total", "The sessions that have been established with an MSDP peer.", []string{"peer"}, status.MSDP,
			each(msdpPeers, func(p status.MSDPPeer, add adder) { add(float64(p.Sessions), p.Address.String()) })},
		{"phloem_msdp_sa_cached", "Entries of the SA cache from an MSDP peer.", []string{"peer"}, status.MSDP,
			each(msdpPeers, func(p status.MSDPPeer, add adder) { add(float64(p.Cached), p.Address.String()) })},
		{"phloem_auto_rp_ranges", "The ranges in Auto-RP's messages that are in force.", []string{"type"}, status.AutoRP,
			func(r status.Report, add adder) {
				if s := r.AutoRP; s != nil && s.Listening {
					add(float64(len(s.Mappings)), "mapping")
					add(float64(len(s.Announcements)), "announcement")
				}
			}},
		{"phloem_auto_rp_agent_active", "Whether this mapping agent is the one that sends.", nil, status.AutoRP,
			func(r status.Report, add adder) {
				if s := r.AutoRP; s != nil && s.Agent != nil {
					add(oneIf(s.Agent.State == status.AutoRPActive))
				}
			}},
		{"phloem_bfd_session_up", "Whether a BFD session is up.", []string{"interface", "peer", "kind"}, status.BFD,
			each(bfdSessions, func(s status.BFDSession, add adder) {
				add(oneIf(s.State == "up"), s.Interface, s.Peer.String(), s.Kind)
			})},
		{"phloem_bfd_failures_total", "How often a BFD session has failed.", []string{"interface", "peer", "kind"}, status.BFD,
			each(bfdSessions, func(s status.BFDSession, add adder) { add(float64(s.Failures), s.Interface, s.Peer.String(), s.Kind) })},
		{"phloem_fast_reroute_channels", "Channels that are listed for fast reroute and wanted.", []string{"state"}, status.FastReroute,
			func(r status.Report, add adder) {
				for _, state := range []string{status.Protected, status.AwaitingPackets, status.Unprotected} {
					add(0, state)
				}
				for _, c := range rerouted(r).Channels {
					add(1, c.State)
				}
			}},
		{"phloem_fast_reroute_switches_total", "Times that a channel has changed its active path.", nil, status.FastReroute,
			func(r status.Report, add adder) { add(float64(rerouted(r).Switches)) }},
		{"phloem_bgp_session_up", "Whether a BGP session is established.", []string{"neighbor"}, status.BGP,
			each(peers, func(p status.Peer, add adder) { add(oneIf(p.State == "established"), p.Name()) })},
		{"phloem_bgp_routes_received", "Routes from a BGP neighbour.", []string{"neighbor"}, status.BGP,
			each(peers, func(p status.Peer, add adder) { add(float64(p.Received), p.Name()) })},
	}
}

// desc leaves the default VRF, which is "" here, without a label.
func (f family) desc(vrf string) *prometheus.Desc {
	var labels prometheus.Labels
	if vrf != "" {
		labels = prometheus.Labels{"vrf": vrf}
	}
	return prometheus.NewDesc(f.name, f.help, f.labels, labels)
}

var vrfUp = family{name: "phloem_vrf_up", help: "Whether a VRF of the configuration is served."}

type collector struct{ ask Ask }

// Describe names none, since the VRFs are not known beforehand.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect lets no other VRF fail the scrape, as one may be stopping.
func (c collector) Collect(metrics chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	err := c.collect(ctx, "", metrics)
	var listed status.Report
	if err == nil {
		listed, err = c.ask(ctx, query(status.VRFs))
	}
	if err != nil {
		metrics <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
		return
	}
	for _, v := range listed.VRFs {
		if v.Name != vrf.Default {
			up := v.State == status.VRFUp && c.collect(ctx, v.Name, metrics) == nil
			metrics <- prometheus.MustNewConstMetric(vrfUp.desc(v.Name), prometheus.GaugeValue, oneIf(up))
		}
	}
}

// collect asks for the topic bgp last. By then the router's loop has answered, so the RIB is open.
func (c collector) collect(ctx context.Context, vrf string, metrics chan<- prometheus.Metric) (err error) {
	var q control.Query
	var report status.Report
	for _, f := range families() {
		if f.topic != q.Topic {
			q = query(f.topic)
			q.VRF = vrf
			if report, err = c.ask(ctx, q); err != nil {
				return err
			}
		}
		f.collect(report, vrf, metrics)
	}
	return nil
}

// query spares the router the listing of its SA cache, by asking for a group that is never routed.
func query(topic status.Topic) control.Query {
	if topic == status.MSDP {
		return control.Query{Topic: topic, Groups: netip.MustParsePrefix("224.0.0.0/32")}
	}
	return control.Query{Topic: topic}
}

// collect adds up the rows that have the same labels.
func (f family) collect(report status.Report, vrf string, metrics chan<- prometheus.Metric) {
	sums, desc, kind := map[string]float64{}, f.desc(vrf), prometheus.GaugeValue
	if strings.HasSuffix(f.name, "_total") {
		kind = prometheus.CounterValue
	}
	f.read(report, func(value float64, labels ...string) {
		sums[strings.ToValidUTF8(strings.Join(labels, "\x00"), "?")] += value
	})
	for labels, sum := range sums {
		metrics <- prometheus.MustNewConstMetric(desc, kind, sum, strings.Split(labels, "\x00")[:len(f.labels)]...)
	}
}
