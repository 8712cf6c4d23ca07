package xenctl

import (
	"cmp"
	"path"
	"regexp"
	"slices"
	"strings"
)

// Withheld stands for the parts of a disk's target that are not shown.
const Withheld = "..."

// The parts of a target that are known to be harmless.
var (
	plainName = regexp.MustCompile(`^[\pL\pN_./+-]+$`)
	urlStart  = regexp.MustCompile(`^(?:([a-z]+)(?:\+[a-z]+)?:)?//`)
	// urlPlaces has, for each protocol, the server and the path that follow any user and password.
	urlPlaces = map[string]*regexp.Regexp{
		"iscsi": regexp.MustCompile(`^[\w.:\[\]-]+/(?:iqn|eui|naa)[\w.:-]*/\d+$`),
		"nbd":   serverAndPath, "nfs": serverAndPath, "gluster": serverAndPath, "sheepdog": serverAndPath,
	}
	serverAndPath = regexp.MustCompile(`^[\w.:\[\]-]*(?:/[\pL\pN_./+-]*)?$`)
	rbdImage      = regexp.MustCompile(`^((?:rbd:)?[\w./@-]+)(?::|$)`)
	serverAndPort = regexp.MustCompile(`^[\w.:/\[\] -]+(?::exportname=[\w./-]+)?$`)
	namedPart     = regexp.MustCompile(`^(?:iscsi:)?(?:iqn|portal|lun|multipath|server|host|port|pool|image|volume|resource|device|path|name)=[\w.:/\[\]-]+$`)
)

// ShowTarget returns those parts of a disk's target that are known to hold no secret: a path, or a
// server, a port and the name of a volume. The script is the hotplug script that interprets the target, if any.
//
// A secret can hold any character, so no pattern can find all of one. Only a whole part of a known form is shown.
func ShowTarget(target, script string) string {
	kind := strings.TrimPrefix(path.Base(cmp.Or(script, "block")), "block-")
	if kind == "block" && path.IsAbs(target) {
		return target
	}
	if start := urlStart.FindStringSubmatch(target); start != nil {
		return start[0] + showPlace(cmp.Or(start[1], kind), target[len(start[0]):])
	}
	if prefix, _, has := strings.Cut(target, ":"); kind == "block" && has {
		kind = prefix
	}
	switch image := rbdImage.FindStringSubmatch(target); {
	case plainName.MatchString(target):
		return target
	case kind == "rbd" && image != nil:
		return image[1]
	case slices.Contains([]string{"nbd", "enbd", "sheepdog"}, kind) && serverAndPort.MatchString(target):
		return target
	}
	parts := strings.Split(target, ",")
	shown := slices.DeleteFunc(slices.Clone(parts), func(part string) bool { return !namedPart.MatchString(part) })
	if len(shown) < len(parts) {
		shown = append(shown, Withheld)
	}
	return strings.Join(shown, ",")
}

// showPlace takes what follows the two slashes of a URL.
func showPlace(protocol, rest string) string {
	at := strings.LastIndexByte(rest, '@')
	place, _, _ := strings.Cut(rest[at+1:], "?")
	// An @ after a question mark may be in a password of the query. Only iSCSI's form is strict enough to tell.
	doubtful := strings.Contains(rest[:at+1], "?") && protocol != "iscsi"
	if form := urlPlaces[protocol]; form == nil || doubtful || !form.MatchString(place) {
		return Withheld
	}
	return place
}

var word = regexp.MustCompile(`[\pL\pN]{3,}`)

// secrets are the words of some disks' targets that ShowTarget leaves out.
type secrets []string

func (s *secrets) add(target, script string) {
	shown := ShowTarget(target, script)
	for _, w := range word.FindAllString(target, -1) {
		if !strings.Contains(shown, w) {
			*s = append(*s, w)
		}
	}
}

// conceal takes the words out of an error, since xl, QEMU and the hotplug scripts quote targets in whole or in part.
func (s secrets) conceal(err error) error {
	if err == nil || len(s) == 0 {
		return err
	}
	var pairs []string
	for _, w := range slices.SortedFunc(slices.Values(s), func(a, b string) int { return len(b) - len(a) }) {
		pairs = append(pairs, w, Withheld)
	}
	return concealed{err, strings.NewReplacer(pairs...).Replace(err.Error())}
}

type concealed struct {
	error
	text string
}

func (c concealed) Error() string { return c.text }

func (c concealed) Unwrap() error { return c.error }
