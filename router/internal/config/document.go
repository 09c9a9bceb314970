package config

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"

	"github.com/goccy/go-yaml"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

// hiddenPassword stands for each.
const hiddenPassword = "(hidden)"

// A Document is a valid file as it was written.
type Document struct{ root yamlfile.Node }

// LoadDocument is Load, and also returns what the configuration was read from.
func LoadDocument(path string) (*Config, Document, error) { return readDocument(yamlfile.Load(path)) }

func readDocument(file *yamlfile.File, err error) (*Config, Document, error) {
	c, err := read(file, err)
	if err != nil {
		return nil, Document{}, err
	}
	return c, Document{file.Root()}, nil
}

// InForce writes the document out with its defaults, and without its passwords. The configuration is the one that came
// with it, and may have been amended since. Given the name of one of its VRFs, it writes only that one's keys.
func (d Document) InForce(c *Config, vrf string) ([]byte, error) {
	// A default may be out of place, as a timer is of something that is switched off. The reader knows where.
	f := filler{omitted: map[string]bool{}}
	for {
		f.filled = map[string]bool{}
		top := f.fill(spellOut(d.root.Plain(), c), "", schemaTree())
		text, err := marshal(top)
		if err == nil {
			_, err = Parse("", text)
		}
		switch {
		case err == nil && vrf != "":
			return marshal(get(get(top, "vrfs"), vrf))
		case err == nil:
			return text, nil
		case !f.omitWhatIsRefused(err):
			return nil, fmt.Errorf("writing the configuration out: %w", err)
		}
	}
}

func marshal(value any) ([]byte, error) {
	return yaml.MarshalWithOptions(value, yaml.IndentSequence(true))
}

func (f *filler) omitWhatIsRefused(err error) (found bool) {
	var all interface{ Unwrap() []error }
	if !errors.As(err, &all) {
		return false
	}
	for _, each := range all.Unwrap() {
		if e, ok := errors.AsType[*yamlfile.Error](each); ok && f.filled[e.Path] {
			f.omitted[e.Path], found = true, true
		}
	}
	return found
}

func get(mapping any, key string) any {
	entries, _ := mapping.(yaml.MapSlice)
	if at := slices.IndexFunc(entries, func(e yaml.MapItem) bool { return e.Key == key }); at >= 0 {
		return entries[at].Value
	}
	return nil
}

// with sets a key of a mapping, which may be nil or an empty list.
func with(mapping any, key string, value any) yaml.MapSlice {
	entries, _ := mapping.(yaml.MapSlice)
	if at := slices.IndexFunc(entries, func(e yaml.MapItem) bool { return e.Key == key }); at >= 0 {
		entries[at].Value = value
		return entries
	}
	return append(entries, yaml.MapItem{Key: key, Value: value})
}

// withSection makes sure that a key holds a mapping.
func withSection(mapping any, key string) yaml.MapSlice {
	section, _ := get(mapping, key).(yaml.MapSlice)
	return with(mapping, key, append(yaml.MapSlice{}, section...))
}

// spellOut adds the sections that are in force unwritten, and the values that depend on others.
func spellOut(top any, c *Config) any {
	top = with(spellOutRouting(top, c), "dataplane", c.Dataplane)
	for _, v := range c.VRFs {
		vrfs := get(top, "vrfs")
		top = with(top, "vrfs", with(vrfs, v.Name, spellOutRouting(get(vrfs, v.Name), v.Config)))
	}
	return top
}

func spellOutRouting(top any, c *Config) any {
	var interfaces yaml.MapSlice
	for _, i := range c.Interfaces {
		link := get(get(top, "interfaces"), i.Name)
		respond := func(key string, q querier) {
			link = with(link, key, with(get(link, key), "query-response-interval", yamlfile.Seconds(q.QueryResponseInterval)))
		}
		respond("igmp", querierOf(i.Settings, i.Settings.IGMPVersion))
		if c.IPv6 {
			respond("mld", cmp.Or(i.Settings.MLD, querierOf(mcast.DefaultSettings(), mldFormat.newest)))
		}
		interfaces = with(interfaces, i.Name, link)
	}
	if interfaces != nil {
		top = with(top, "interfaces", interfaces)
	}
	if c.BGP != nil && path.IsAbs(c.BGP.Socket) {
		top = with(top, "bgp", with(get(top, "bgp"), "socket", c.BGP.Socket))
	}
	for _, g := range c.Groups {
		if _, hasSettings := protocolKeys.Top[g.Mode]; hasSettings {
			top = withSection(top, g.Mode)
		}
	}
	return with(withSection(top, "limits"), "ipv6", c.IPv6)
}
