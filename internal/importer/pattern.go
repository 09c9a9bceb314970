package importer

import (
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A rule reads the lines that match its pattern, which is written much as the products' manuals write commands:
//
//	a|b        one of these keywords
//	?a         a keyword that the rule asks about
//	@x  /x     an address, and a prefix
//	#x  $x     a number, and any word
//	*x         the rest of the line, if there is any
//	[ a | b ]  at most one of them;  ( a | b ) exactly one;  { a | b } any, in any order
type rule struct {
	pattern *regexp.Regexp
	read    func(statement)
}

const addressPattern = `(?:\d+\.\d+\.\d+\.\d+|[0-9a-f]*:[0-9a-f:.]*)`

var (
	// An argument's group in the expression has a letter for its type before its name.
	argumentPatterns = map[byte][2]string{'@': {"a", addressPattern}, '/': {"p", addressPattern + `/\d+`}, '#': {"n", `\d+`}, '$': {"w", `\S+`}}
	bracketPatterns  = map[string]string{"[": "(?:", "(": "(?:", "{": "(?:", "]": ")?", ")": ")", "}": ")*", "|": "|"}
	spaceBrackets    = strings.NewReplacer("[", "[ ", "]", " ]", "(", "( ", ")", " )", "{", "{ ", "}", " }")
)

func on(pattern string, read func(statement)) rule {
	expression := "(?i)^"
	for word := range strings.FieldsSeq(spaceBrackets.Replace(pattern)) {
		name := strings.ReplaceAll(word[1:], "-", "_")
		switch argument, isArgument := argumentPatterns[word[0]]; {
		case bracketPatterns[word] != "":
			expression += bracketPatterns[word]
		case isArgument:
			expression += "(?P<" + argument[0] + name + ">" + argument[1] + ") "
		case word[0] == '?':
			expression += "(?P<w" + name + ">" + word[1:] + ") "
		case word[0] == '*':
			expression += "(?:(?P<w" + name + ">.+) )?"
		default:
			expression += "(?:" + word + ") "
		}
	}
	return rule{regexp.MustCompile(expression + "$"), read}
}

// arguments are the parts of a line that its rule's pattern names.
type arguments map[string]string

func (r rule) match(text string) (arguments, bool) {
	groups := r.pattern.FindStringSubmatch(text + " ")
	if groups == nil {
		return nil, false
	}
	args := arguments{}
	for i, name := range r.pattern.SubexpNames() {
		if name == "" || groups[i] == "" {
			continue
		}
		var err error
		switch name[0] {
		case 'a':
			_, err = netip.ParseAddr(groups[i])
		case 'p':
			_, err = netip.ParsePrefix(groups[i])
		case 'n':
			_, err = strconv.ParseUint(groups[i], 10, 32)
		}
		if err != nil {
			return nil, false
		}
		args[strings.ReplaceAll(name[1:], "_", "-")] = groups[i]
	}
	return args, true
}

// The methods below return the zero value for an argument that the line lacks. Match has checked the others.

func (a arguments) has(name string) bool    { return a[name] != "" }
func (a arguments) word(name string) string { return a[name] }

func (a arguments) address(name string) netip.Addr {
	address, _ := netip.ParseAddr(a[name])
	return address
}

func (a arguments) prefix(name string) netip.Prefix {
	p, _ := netip.ParsePrefix(a[name])
	return p
}

func (a arguments) count(name string) int64 {
	n, _ := strconv.ParseInt(a[name], 10, 64)
	return n
}

func (a arguments) time(name string, unit time.Duration) time.Duration {
	return time.Duration(a.count(name)) * unit
}
