package xlcfg

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	defaultMemory = 32 * units.MiB
	maxMiB        = 1 << 30
	maxVCPUs      = 8192
)

// Guest is what a config says about its guest, with xl's defaults on x86.
type Guest struct {
	// Name and UUID are empty if the config has none.
	Name, UUID string
	// Type is pv, pvh or hvm.
	Type string
	// Memory and MaxMemory are in bytes.
	Memory, MaxMemory int64
	// Footprint is the host memory that starting the guest takes, Xen's overhead included.
	Footprint       int64
	VCPUs, MaxVCPUs int
	Disks           []Disk
	VIFs            []VIF

	// ties holds what Config adds to the above.
	ties xenctl.Config
}

// Guest interprets the config.
func (c *Config) Guest() (Guest, error) {
	r := &reader{Config: c}
	g := Guest{Name: r.text("name"), UUID: r.uuid(), Type: r.guestType()}
	g.Memory, g.MaxMemory = r.mebibytes("memory", 1), r.mebibytes("maxmem", 1)
	if g.Memory == 0 && g.MaxMemory == 0 && c.find("vnuma") != nil {
		r.fail("vnuma", "set memory as well")
	}
	g.Memory = cmp.Or(g.Memory, g.MaxMemory, defaultMemory)
	g.MaxMemory = cmp.Or(g.MaxMemory, g.Memory)
	if g.MaxMemory < g.Memory {
		r.fail("maxmem", "less than memory")
	}
	g.VCPUs = max(1, int(r.number("vcpus", 0, maxVCPUs)))
	g.MaxVCPUs = cmp.Or(int(r.number("maxvcpus", 0, maxVCPUs)), g.VCPUs)
	if g.MaxVCPUs < g.VCPUs {
		r.fail("maxvcpus", "less than vcpus")
	}
	g.Footprint = r.footprint(g)
	g.Disks, g.VIFs = parseEach(r, "disk", ParseDisk), parseEach(r, "vif", parseVIF)
	g.ties = r.ties(g)
	return g, r.err
}

// reader interprets settings and keeps the first error. An absent key reads as zero.
type reader struct {
	*Config
	err error
}

func (r *reader) fail(key, format string, args ...any) {
	value, _ := r.Get(key)
	r.err = cmp.Or(r.err, r.errorf(value.line, key+": "+format, args...))
}

func (r *reader) text(key string) string {
	value, _ := r.Get(key)
	if value.IsList {
		r.fail(key, "expected a single value, found a list")
	}
	return value.Text
}

// number reads as C's strtol does: 0x starts hexadecimal, and 0 octal.
func (r *reader) number(key string, least, most int64) int64 {
	s := r.find(key)
	if s == nil {
		return 0
	}
	text := strings.TrimLeft(r.text(key), " \t")
	number, err := strconv.ParseInt(text, 0, 64)
	switch {
	case s.added:
		r.fail(key, "+= does not add numbers")
	case err != nil, strings.Contains(text, "_"), strings.HasPrefix(strings.ToLower(strings.TrimLeft(text, "+-")), "0b"), strings.ContainsAny(text, "oO"):
		r.fail(key, "%.40q is not a whole number without a unit", text)
	case number < least || number > most:
		r.fail(key, "%d is not between %d and %d", number, least, most)
	default:
		return number
	}
	return 0
}

func (r *reader) mebibytes(key string, least int64) int64 {
	return r.number(key, least, maxMiB) * units.MiB
}

func (r *reader) flag(key string, byDefault bool) bool {
	if r.find(key) == nil {
		return byDefault
	}
	return r.number(key, 0, maxMiB) != 0
}

func (r *reader) uuid() string {
	if r.find("uuid") == nil {
		return ""
	}
	text := r.text("uuid")
	id, err := uuid.Parse(text)
	if err != nil || len(text) != len(id.String()) {
		r.fail("uuid", "%.40q is not a UUID", text)
	}
	return id.String()
}

func (r *reader) guestType() string {
	declared, built := r.choice("type", "hvm", "pv", "pvh"), r.choice("builder", "hvm", "generic")
	if built == "generic" {
		built = "pv"
	}
	if declared != "" && built != "" && declared != built {
		r.fail("builder", "contradicts type")
	}
	return cmp.Or(declared, built, "pv")
}

// choice returns the first of the choices that the value abbreviates, as xl does.
func (r *reader) choice(key string, choices ...string) string {
	if r.find(key) == nil {
		return ""
	}
	text := r.text(key)
	for _, choice := range choices {
		if strings.HasPrefix(choice, text) {
			return choice
		}
	}
	r.fail(key, "%.40q is not one of %s", text, strings.Join(choices, ", "))
	return ""
}

func parseEach[T any](r *reader, key string, parse func(string) (T, error)) (parsed []T) {
	list, exists := r.Get(key)
	if exists && !list.IsList {
		r.fail(key, "expected a list: put the value in [ ]")
	}
	for _, item := range list.Items {
		one, err := parse(item.Text)
		if item.IsList {
			r.fail(key, "expected strings in the list, found a list")
		} else if err != nil {
			r.err = cmp.Or(r.err, r.errorf(item.line, "%s %.200q: %w", key, item.Text, err))
		}
		parsed = append(parsed, one)
	}
	return parsed
}
