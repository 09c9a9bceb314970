package generate

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/phloem-router/phloem/internal/words"
)

// A router's number and a link's each take one byte of an address, and a packet's TTL must outlast the longest line.
const (
	maxRouters = 32
	maxLinks   = 255
)

// A shape is the routers and their links, by name.
type shape struct {
	// title describes it, as in "a ring of 4 routers".
	title   string
	routers []string
	links   [][2]string
	// edge lists the routers that get a host unless others are asked for.
	edge []string
}

func readShape(r Request) (shape, error) {
	switch r.Shape {
	case "":
		return chain("ring", "4", 3)
	case "ring":
		return chain(r.Shape, r.Size, 3)
	case "line":
		return chain(r.Shape, r.Size, 2)
	case "clos":
		return clos(r.Size)
	case "links":
		return listed(r.Links)
	}
	return shape{}, unknown(r.Shape, "a shape", []string{"ring", "line", "clos", "links"})
}

func numbered(prefix string, count int) (names []string) {
	for i := range count {
		names = append(names, prefix+strconv.Itoa(i+1))
	}
	return names
}

// chain makes a line or a ring.
func chain(kind, size string, least int) (shape, error) {
	count, err := strconv.Atoi(size)
	if err != nil || count < least || count > maxRouters {
		return shape{}, fmt.Errorf("%q is not the size of a %s; give --%[2]s a number of routers from %d to %d", size, kind, least, maxRouters)
	}
	names := numbered("r", count)
	s := shape{title: fmt.Sprintf("a %s of %d routers", kind, count), routers: names, edge: names}
	for i := 1; i < count; i++ {
		s.links = append(s.links, [2]string{names[i-1], names[i]})
	}
	if kind == "ring" {
		s.links = append(s.links, [2]string{names[count-1], names[0]})
	}
	return s, nil
}

func clos(size string) (shape, error) {
	first, second, _ := strings.Cut(strings.ToLower(size), "x")
	spines, _ := strconv.Atoi(first)
	leaves, _ := strconv.Atoi(second)
	if spines < 1 || leaves < 2 || spines > maxRouters || leaves > maxRouters-spines || spines*leaves > maxLinks {
		return shape{}, fmt.Errorf("%q is not the size of a Clos; give --clos SPINESxLEAVES, such as 2x4, with two leaves or more, and at most %d routers and %d links",
			size, maxRouters, maxLinks)
	}
	s := shape{title: fmt.Sprintf("a Clos of %s and %d leaves", words.Count(spines, "spine"), leaves), edge: numbered("leaf", leaves)}
	s.routers = slices.Concat(s.edge, numbered("spine", spines))
	for _, spine := range s.routers[leaves:] {
		for _, leaf := range s.edge {
			s.links = append(s.links, [2]string{spine, leaf})
		}
	}
	return s, nil
}

// listed reads links such as a-b, or a:b where a name has a dash.
func listed(links []string) (s shape, err error) {
	for _, link := range links {
		separator := "-"
		if strings.Contains(link, ":") {
			separator = ":"
		}
		ends := strings.Split(link, separator)
		if len(ends) != 2 || slices.Contains(ends, "") {
			return s, fmt.Errorf("%q is not a link; write two routers, as r1-r2, or as dc-1:dc-2 if a name has a dash", link)
		}
		for _, name := range ends {
			if err := s.addRouter(name); err != nil {
				return s, err
			}
		}
		switch a, b := ends[0], ends[1]; {
		case a == b:
			return s, fmt.Errorf("the link %s leads from a router to itself; leave it out", link)
		case slices.Contains(s.links, [2]string{a, b}) || slices.Contains(s.links, [2]string{b, a}):
			return s, fmt.Errorf("%s and %s are linked twice; list the link once", a, b)
		case len(s.routers) > maxRouters || len(s.links) == maxLinks:
			return s, fmt.Errorf("the list is too long; give --links at most %d routers and %d links", maxRouters, maxLinks)
		}
		s.links = append(s.links, [2]string(ends))
	}
	if len(s.links) == 0 {
		return s, errors.New("the list of links is empty; write it as in --links r1-r2,r2-r3")
	}
	if ownNumbers(s.routers) {
		slices.SortFunc(s.routers, func(a, b string) int { return cmp.Compare(numberIn(a), numberIn(b)) })
	}
	s.title, s.edge = fmt.Sprintf("%d routers and %s", len(s.routers), words.Count(len(s.links), "link")), s.routers
	return s, nil
}

var routerName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,31}$`)

// reserved says why a name cannot be a router's.
var reserved = map[string]string{
	"host":     "containerlab takes it for the machine itself",
	"mgmt-net": "containerlab takes it for the management network",
	"macvlan":  "containerlab takes it for an interface of the machine",
	"expect":   "expect.yml holds the lab's check",
	"suite":    "suite.yml marks a suite of labs",
	"null":     "YAML takes it for no value",
}

func (s *shape) addRouter(name string) error {
	lower := strings.ToLower(name)
	switch known := slices.IndexFunc(s.routers, func(other string) bool { return strings.EqualFold(other, name) }); {
	case !routerName.MatchString(name):
		return fmt.Errorf("%q cannot be a router's name; use up to 32 letters, digits, - and _, with a letter first", name)
	case reserved[lower] != "":
		return fmt.Errorf("%q cannot be a router's name, since %s; choose another", name, reserved[lower])
	case strings.HasPrefix(name, "x-"):
		return fmt.Errorf("%q cannot be a router's name, since a lab's files ignore keys that start with x-; choose another", name)
	case known < 0:
		s.routers = append(s.routers, name)
	case s.routers[known] != name:
		return fmt.Errorf("%s and %s differ only in case; spell a router in one way", s.routers[known], name)
	}
	return nil
}

// numberIn returns the number from 1 to 99 with which a name ends, or 0.
func numberIn(name string) int {
	number, err := strconv.Atoi(name[len(strings.TrimRight(name, "0123456789")):])
	if err != nil || number > 99 {
		return 0
	}
	return number
}

// ownNumbers reports whether each name ends in a number of its own, which its addresses can then have.
func ownNumbers(names []string) bool {
	seen := map[int]bool{0: true}
	for _, name := range names {
		seen[numberIn(name)] = true
	}
	return len(seen) == len(names)+1
}
