package main

import (
	"maps"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/status"
)

// frrCommands gives the topic for each of FRR's "show" commands.
func frrCommands() map[string]status.Topic {
	return map[string]status.Topic{
		"ip mroute": status.Routes, "ip mroute count": status.Routes, "ip pim state": status.Routes, "ip pim upstream": status.Routes,
		"ip pim interface": status.Interfaces, "ip igmp interface": status.Interfaces,
		"ip pim neighbor": status.Neighbors, "ip pim secondary": status.Neighbors,
		"ip pim rp-info": status.RP, "ip pim bsrp-info": status.RP, "ip pim bsr rp-info": status.RP, "ip pim group-type": status.RP,
		"ip pim bsr": status.BSR, "ip pim assert": status.Asserts,
		"ip igmp groups": status.Members, "ip igmp sources": status.Members,
		"ip igmp join": status.Members, "ip igmp join-group": status.Members, "ip igmp static-group": status.Members,
		"ip pim rpf": status.RPF, "ip pim nexthop": status.RPF, "ip rpf": status.RPF,
		"bgp summary": status.BGP, "ip bgp summary": status.BGP,
		"ip pim interface traffic": status.Counters, "ip igmp statistics": status.Counters,
	}
}

// fromFRR replaces the longest of FRR's commands at the start of the arguments with its topic.
func fromFRR(args []string) ([]string, error) {
	known := frrCommands()
	for n := len(args); n > 0; n-- {
		if topic, ok := known[strings.Join(args[:n], " ")]; ok {
			return append([]string{string(topic)}, args[n:]...), nil
		}
	}
	if args[0] == "ip" {
		return nil, notOneOf(strings.Join(args, " "), "one of FRR's commands that Phloem knows", slices.Sorted(maps.Keys(known)))
	}
	return args, nil
}
