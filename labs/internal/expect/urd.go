package expect

import (
	"net/netip"
	"strconv"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// Reset is the Answer to a URD that no router intercepts, from a server that does not listen.
const Reset = "reset"

// URD has hosts name a group's sources in an HTTP request.
type URD struct {
	Hosts []string
	Group netip.Addr
	// Sources are hosts.
	Sources []string
	// Server is where the request is addressed.
	Server netip.AddrPort
	// Answer is the HTTP status that each host must get, or Reset.
	Answer string
}

func (a URD) String() string {
	return "Ask by URD for " + channel(a.Group, strings.Join(a.Sources, ", ")) + " on " + strings.Join(a.Hosts, ", ")
}

func (r *reader) urd(at yamlfile.Node) URD {
	m := at.Mapping("hosts", "group", "sources", "server", "port", "answer")
	a := URD{
		Hosts: nodes(items(m.Require("hosts")), r.host), Group: group(m), Sources: nodes(items(m.Require("sources")), r.host),
		Answer: answer(m.Get("answer")),
	}
	server, ok := m.Require("server").Addr()
	if ok && !server.IsGlobalUnicast() {
		m.Get("server").Errorf("%s cannot be a web server beyond a router; use a unicast address", server)
	}
	a.Server = netip.AddrPortFrom(server, uint16(number(m.Get("port"), 1, 65535, 659)))
	r.judged = true
	return a
}

func answer(at yamlfile.Node) string {
	text, ok := at.Text()
	switch code, _ := strconv.Atoi(text); {
	case !ok:
		return "200"
	case code >= 200 && code <= 599:
		return strconv.Itoa(code)
	case !strings.EqualFold(text, Reset):
		at.Errorf("%s is not an answer; use an HTTP status from 200 to 599, or reset", yamlfile.Quote(text))
	}
	return Reset
}
