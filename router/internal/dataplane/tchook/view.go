package tchook

import (
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/nlattr"
)

// A view is what a link's ingress had at one moment.
type view struct {
	tcx chain
	// others holds the tcx programs that are no router's.
	others  []int
	qdisc   bool
	filters filters
}

// inspect fails with unix.ENODEV if the link is gone.
func inspect(index int) (v view, err error) {
	v.tcx = queryTCX(index)
	// In the other order, a qdisc that is deleted meanwhile would look like an empty one, and be made again.
	if v.filters, err = listFilters(index, ingress); err != nil {
		return v, err
	}
	if v.qdisc, err = hasQdisc(index); err == nil {
		_, v.others, err = v.tcx.split()
	}
	return v, err
}

// ahead names what gets a packet before the program does, or with none before the daemon.
func (v view) ahead(withProgram, ipv6 bool) (names []string) {
	for _, id := range v.others {
		names = append(names, nameProgram("tcx", id))
	}
	for _, f := range v.filters {
		if withProgram && (f.isOurs() || f.chain == 0 && f.priority > priority) {
			break
		}
		if f.seesIP(ipv6) && !f.isOurs() {
			names = append(names, f.String())
		}
	}
	return slices.Compact(names)
}

func (v view) hasFiltersBehind() bool {
	return slices.ContainsFunc(v.filters, func(f filter) bool { return !f.isOurs() && f.priority >= priority })
}

// has reports whether all of some programs are on a hook.
func (v view) has(hook string, ids []int) bool {
	for number, id := range ids {
		if hook == onTCX && !slices.Contains(v.tcx.ids, id) || hook == onFilter && v.filters.ours(number).program != id {
			return false
		}
	}
	return true
}

// hasOthersBehind reports whether a program is on tcx before one that is no router's.
func (v view) hasOthersBehind(id int) bool {
	at := slices.Index(v.tcx.ids, id)
	return at >= 0 && len(v.others) > 0 && at < slices.Index(v.tcx.ids, v.others[len(v.others)-1])
}

// xdpProgram returns its name, or nothing.
func xdpProgram(index int) string {
	l, err := netlink.LinkByIndex(index)
	if err != nil || l.Attrs().Xdp == nil || !l.Attrs().Xdp.Attached {
		return ""
	}
	return nameProgram("XDP", int(l.Attrs().Xdp.ProgId))
}

// rootQdisc returns its kind, or nothing. The library's links leave that out.
func rootQdisc(index int) string {
	request, header := nl.NewNetlinkRequest(unix.RTM_GETLINK, unix.NLM_F_ACK), nl.NewIfInfomsg(unix.AF_UNSPEC)
	header.Index = int32(index)
	request.AddData(header)
	messages, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK)
	if err != nil || len(messages) == 0 {
		return ""
	}
	return nlattr.After(unix.SizeofIfInfomsg, messages[0]).Get(unix.IFLA_QDISC).String()
}

// nameProgram can tell more than the ID only with CAP_SYS_ADMIN.
func nameProgram(hook string, id int) string {
	name := fmt.Sprintf("the %s program %d", hook, id)
	program, err := ebpf.NewProgramFromID(ebpf.ProgramID(id))
	if err != nil {
		return name
	}
	defer func() { _ = program.Close() }()
	if info, err := program.Info(); err == nil && info.Name != "" {
		name += fmt.Sprintf(" (%q)", info.Name)
	}
	return name
}
