package xlcfg

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// Disk is one entry of the key disk, as in xl-disk-configuration(5).
type Disk struct {
	// Target is empty for a drive with no medium.
	Target   string
	Format   string
	VDev     string
	Writable bool
	CDROM    bool
	// Script is the hotplug script that interprets Target, if any.
	Script string
	// Backend is the domain that serves the disk. Empty means dom0.
	Backend string
}

var (
	diskFormats = []string{"raw", "qcow", "qcow2", "vhd", "qed", "empty"}
	diskFlags   = []string{"direct-io-safe", "discard", "no-discard", "colo", "no-colo", "trusted", "untrusted"}
	// diskPrefix is the old syntax's "phy:", or what xl takes for one.
	diskPrefix = regexp.MustCompile(`^(?:(raw|qcow2?|vhd):|(iscsi|e?nbd|drbd):|(?:tapdisk|tap2?|aio|ioemu|file|phy):|([a-z][a-z0-9]*):(?:[^a-z0-9]|$))`)
	diskKey    = regexp.MustCompile(`^[a-z][-_a-z0-9]*$`)
)

// ParseDisk reads the positional, the named and the old prefixed syntax, in any mix.
// Named parameters that it does not know are left for xl to judge.
func ParseDisk(spec string) (Disk, error) {
	if strings.ContainsFunc(spec, func(r rune) bool { return r != '\t' && unicode.IsControl(r) }) {
		return Disk{}, errors.New("holds a control character")
	}
	d := diskParser{Disk: Disk{Writable: true}}
	for rest := strings.TrimLeft(spec, " \t"); rest != ""; rest = strings.TrimLeft(rest, " \t") {
		var err error
		if rest, err = d.parameter(rest); err != nil {
			return Disk{}, err
		}
	}
	if d.VDev == "" {
		return Disk{}, errors.New("no vdev, such as xvda")
	}
	if d.Target == "" && !d.CDROM {
		return Disk{}, errors.New("no target")
	}
	d.Format, d.Writable = cmp.Or(d.Format, "raw"), d.Writable && !d.CDROM
	if d.Target == "" {
		d.Format = "empty"
	}
	return d.Disk, nil
}

type diskParser struct {
	Disk
	// An empty value fills a position too.
	hasTarget, hasVDev, hasAccess bool
	// prefixed disks have no position for the format.
	prefixed bool
}

// parameter reads the first parameter or prefix of text, and returns what follows.
func (d *diskParser) parameter(text string) (rest string, err error) {
	if target, ok := strings.CutPrefix(text, "target="); ok {
		d.hasTarget = true
		return "", setOnce("target", &d.Target, strings.TrimSuffix(target, ","))
	}
	if match := diskPrefix.FindStringSubmatch(text); match != nil {
		d.prefixed = true
		switch format, script, unknown := match[1], match[2], match[3]; {
		case format != "":
			err = d.setFormat(format)
		case script != "":
			err = setOnce("script", &d.Script, "block-"+script)
		case unknown != "":
			err = fmt.Errorf("unknown prefix %.40q", unknown+":")
		}
		return text[len(match[0]):], err
	}
	parameter, rest, _ := strings.Cut(text, ",")
	switch key, value, named := strings.Cut(parameter, "="); {
	case named:
		err = d.named(key, value)
	case parameter == "cdrom":
		d.CDROM = true
	case !slices.Contains(diskFlags, parameter):
		err = d.positional(parameter)
	}
	return rest, err
}

func (d *diskParser) named(key, value string) error {
	switch key {
	case "format":
		return d.setFormat(value)
	case "access":
		return d.setAccess(value)
	case "devtype":
		return d.setType(value)
	case "vdev":
		d.hasVDev = true
		return setOnce(key, &d.VDev, value)
	case "script":
		return setOnce(key, &d.Script, value)
	case "backend":
		return setOnce(key, &d.Backend, value)
	}
	if !diskKey.MatchString(key) {
		return fmt.Errorf("%.40q is not a parameter: put no space before =, and give a path that holds = last, as target=PATH", key)
	}
	return nil
}

func (d *diskParser) positional(value string) error {
	colon := strings.LastIndexByte(value, ':')
	switch wantsFormat := !d.prefixed && d.Format == ""; {
	case !d.hasTarget:
		d.Target, d.hasTarget = value, true
		return nil
	case wantsFormat && (d.Target != "" || colon < 0):
		return d.setFormat(value)
	case wantsFormat: // the old syntax for an empty drive: ",hdc:cdrom,r"
		d.Format = "empty"
	case d.hasVDev && d.hasAccess:
		return errors.New("too many positional parameters")
	case d.hasVDev:
		d.hasAccess = true
		return d.setAccess(value)
	}
	d.hasVDev = true
	if colon < 0 {
		return setOnce("vdev", &d.VDev, value)
	}
	return cmp.Or(setOnce("vdev", &d.VDev, value[:colon]), d.setType(value[colon+1:]))
}

func (d *diskParser) setFormat(format string) error {
	format = cmp.Or(format, "raw")
	if !slices.Contains(diskFormats, format) {
		return fmt.Errorf("unknown format %.40q: the order is target, format, vdev, access", format)
	}
	if format == d.Format {
		return nil
	}
	return setOnce("format", &d.Format, format)
}

func (d *diskParser) setAccess(access string) error {
	d.Writable = access != "r" && access != "ro"
	if d.Writable && access != "w" && access != "rw" && access != "" {
		return fmt.Errorf("unknown access %.40q: use rw or ro", access)
	}
	return nil
}

func (d *diskParser) setType(devtype string) error {
	d.CDROM = devtype == "cdrom"
	if !d.CDROM && devtype != "disk" {
		return fmt.Errorf("unknown device type %.40q: use disk or cdrom", devtype)
	}
	return nil
}

func setOnce(name string, field *string, value string) error {
	if *field != "" {
		return fmt.Errorf("%s is given twice", name)
	}
	*field = value
	return nil
}
