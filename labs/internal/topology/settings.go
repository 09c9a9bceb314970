package topology

import (
	"cmp"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// readKeys are the keys of a node that mean something to the runner.
var readKeys = []string{
	"kind", "group", "image", "network-mode", "mgmt-ipv4", "labels", "binds", "startup-config", "daemons",
	"exec", "sysctls", "env", "env-files", "cmd", "entrypoint", "stages",
}

// containerKeys are the others that containerlab has, or had, for a node of any kind.
var containerKeys = []string{
	"aliases", "auto-remove", "cap-add", "certificate", "cgroup-parent", "cgroupns-mode", "config", "cpu", "cpu-set",
	"credentials", "devices", "dns", "enforce-startup-config", "extras", "healthcheck", "hostname", "image-pull-policy",
	"kernel", "license", "link-apply-mode", "memory", "mgmt-ipv6", "mgmt-net", "password", "pid-mode", "ports", "position",
	"privileged", "publish", "restart-policy", "runtime", "sandbox", "security-opts", "shm-size", "startup-delay",
	"suppress-startup-config", "tmpfs", "type", "user", "username", "volumes", "wait-for",
}

// A layer is one place that describes nodes: the defaults, a kind, a group, or a node itself.
type layer struct {
	at     yamlfile.Node
	values map[string]yamlfile.Node
}

func newLayer(at yamlfile.Node) layer {
	l := layer{at, map[string]yamlfile.Node{}}
	for _, entry := range at.Entries() {
		l.values[entry.Name] = entry.Value
	}
	return l
}

func namedLayers(at yamlfile.Node) map[string]layer {
	named := map[string]layer{}
	for _, entry := range at.Entries() {
		named[entry.Name] = newLayer(entry.Value)
	}
	return named
}

func (l layer) text(key string) string {
	text, _ := l.values[key].Text()
	return text
}

type layers struct {
	defaults      layer
	kinds, groups map[string]layer
}

// settings are the layers that describe one node, the most specific last.
type settings struct {
	name   yamlfile.Node
	kind   string
	layers []layer
}

// of gathers a node's layers. A group may give the kind, and a kind the group.
func (all layers) of(node yamlfile.Entry) settings {
	own := newLayer(node.Value)
	kind := strings.ToLower(cmp.Or(own.text("kind"), all.groups[own.text("group")].text("kind"),
		all.groups[all.defaults.text("group")].text("kind"), all.defaults.text("kind"), "linux"))
	group := cmp.Or(own.text("group"), all.kinds[kind].text("group"), all.defaults.text("group"))
	s := settings{node.Key, kind, []layer{all.defaults, all.kinds[kind], all.groups[group], own}}
	// Other kinds have keys of their own, which may also stand in the layers that they share.
	if kind == "linux" {
		own.checkKeys(func(string) bool { return true })
		for _, l := range s.layers[:3] {
			l.checkKeys(func(key string) bool { _, misspelt := yamlfile.Nearest(key, readKeys); return misspelt })
		}
	}
	return s
}

// checkKeys records an error for each key that containerlab does not have, and of which refuse is true.
func (l layer) checkKeys(refuse func(string) bool) {
	known := slices.Concat(readKeys, containerKeys)
	for key := range l.values {
		if !slices.Contains(known, key) && !refuse(key) {
			known = append(known, key)
		}
	}
	if l.at.IsMapping() {
		l.at.Mapping(known...)
	}
}

// one returns the most specific value of a key, which may be absent.
func (s settings) one(key string) yamlfile.Node {
	for _, l := range slices.Backward(s.layers) {
		if value := l.values[key]; value.Exists() {
			return value
		}
	}
	return yamlfile.Node{}
}

func (s settings) text(key string) string {
	text, _ := s.one(key).Text()
	return text
}

// all joins the lists that the layers give for a key.
func (s settings) all(key string) []yamlfile.Node {
	var items []yamlfile.Node
	for _, l := range s.layers {
		items = append(items, l.values[key].List()...)
	}
	return items
}

// entries joins the mappings that the layers give for a key. A later entry overrides an earlier one.
func (s settings) entries(key string) []yamlfile.Entry {
	var entries []yamlfile.Entry
	for _, l := range s.layers {
		entries = append(entries, l.values[key].Entries()...)
	}
	return entries
}

// maxWeight bounds the work of reading the nodes, which repeat their defaults as
// an alias would.
const maxWeight = 32 << 20

// weight is about the length of the node's settings, were they written out.
func (s settings) weight() int {
	const perItem = 64
	total := 0
	add := func(key string, value yamlfile.Node) {
		if total += perItem + len(key); value.IsScalar() {
			text, _ := value.Text()
			total += len(text)
		}
	}
	for _, l := range s.layers {
		for _, value := range l.values {
			switch add("", value); {
			case value.IsList():
				for _, item := range value.List() {
					add("", item)
				}
			case value.IsMapping():
				for _, entry := range value.Entries() {
					add(entry.Name, entry.Value)
				}
			}
		}
	}
	return total
}
