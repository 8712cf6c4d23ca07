package policyfile

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // a host may have no database of time zones

	"github.com/vcsched/vcsched/internal/format/strictyaml"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	minutesADay = 24 * 60
	daysAWeek   = 7
)

// windowKey is a key of a window, with its entry in docs/reference.
type windowKey struct {
	name               string
	read               func(value) error
	byDefault, meaning string
}

func windowKeys(window *pb.Window) []windowKey {
	return []windowKey{
		{"days", strictyaml.Into(&window.Days, readDays), "every day", "The days on which it begins, like `[sat, sun]` or `mon-fri`"},
		{"from", strictyaml.Into(&window.From, readTime), "00:00", "The time at which it begins"},
		{"to", strictyaml.Into(&window.To, readTime), "24:00", "The time at which it ends. If that is not after `from`, it ends on the next day"},
		{"timezone", strictyaml.Into(&window.Timezone, readZone), "`UTC`", "The time zone of those times, like `Europe/Berlin`. They follow its daylight saving"},
		{"balance", strictyaml.Into(&window.Balance, value.Bool), "false", "Whether balancing runs in this window"},
	}
}

func (r *reader) windows(list value) error {
	if list.Len() > maxWindows {
		return list.Errorf("more than the limit of %d", maxWindows)
	}
	return list.List(func(item value) error {
		if item.IsNull() {
			return item.Errorf("the window is empty")
		}
		window := &pb.Window{To: minutesADay, Timezone: "UTC"}
		r.Windows = append(r.Windows, window)
		var fields []field
		for _, key := range windowKeys(window) {
			fields = append(fields, field{Key: key.name, Filled: true, Read: key.read})
		}
		err := item.Mapping(fields)
		if err == nil && window.From == minutesADay {
			return item.Errorf("a window cannot begin at 24:00: write 00:00, and the next day")
		}
		return err
	})
}

func dayName(day uint32) string { return strings.ToLower(time.Weekday(day).String()[:3]) }

func dayNumber(word string) (uint32, bool) {
	word = strings.TrimSpace(word)
	for day := range uint32(daysAWeek) {
		if strings.EqualFold(word, dayName(day)) || strings.EqualFold(word, time.Weekday(day).String()) {
			return day, true
		}
	}
	return 0, false
}

// readDays takes days, and spans like mon-fri.
func readDays(v value) (days []uint32, _ error) {
	texts, err := items(v)
	if err != nil {
		return nil, err
	} else if len(texts) == 0 {
		return nil, v.Errorf("name a day, or leave the key out for every day")
	}
	for _, text := range texts {
		first, last, isSpan := strings.Cut(text, "-")
		if !isSpan {
			last = first
		}
		day, knownFirst := dayNumber(first)
		end, knownLast := dayNumber(last)
		if !knownFirst || !knownLast {
			return nil, v.Errorf("%s is not a day: write them like [mon, tue], or mon-fri", strictyaml.Quote(text))
		}
		for days = append(days, day); day != end; days = append(days, day) {
			day = (day + 1) % daysAWeek
		}
	}
	slices.Sort(days)
	return slices.Compact(days), nil
}

var clock = regexp.MustCompile(`^(\d?\d):([0-5]\d)(:00)?$`)

func readTime(v value) (uint32, error) {
	text, err := v.Text()
	if err != nil {
		return 0, err
	}
	if parts := clock.FindStringSubmatch(strings.TrimSpace(text)); parts != nil {
		hour, _ := strconv.Atoi(parts[1])
		minute, _ := strconv.Atoi(parts[2])
		if minutes := 60*hour + minute; minutes <= minutesADay {
			return uint32(minutes), nil
		}
	}
	return 0, v.Errorf(`%s is not a time of day from "00:00" to "24:00"`, strictyaml.Quote(text))
}

func timeText(minutes uint32) string { return fmt.Sprintf("%02d:%02d", minutes/60, minutes%60) }

func readZone(v value) (string, error) {
	name, err := v.Text()
	if err != nil {
		return "", err
	} else if strings.EqualFold(name, "UTC") {
		return "UTC", nil
	}
	// The local zone would change with the leader.
	if _, err := time.LoadLocation(name); err != nil || name == "" || name == "Local" || name == "localtime" {
		return "", v.Errorf("%s is not a time zone: write one like UTC or Europe/Berlin", strictyaml.Quote(name))
	}
	return name, nil
}

// zones spares each question the reading of a file.
var zones sync.Map

func zone(name string) *time.Location {
	if known, found := zones.Load(name); found {
		return known.(*time.Location)
	}
	location, err := time.LoadLocation(name)
	if err != nil {
		return time.UTC // only the leader that took the file had this zone
	}
	zones.Store(name, location)
	return location
}

// Balances reports whether windows let balancing run at a moment. They go by the wall clock,
// so one is an hour shorter or longer on a night when that is changed.
func Balances(windows []*pb.Window, at time.Time) bool {
	for _, window := range slices.Backward(windows) {
		local := at.In(zone(window.Timezone))
		today, minute := uint32(local.Weekday()), uint32(60*local.Hour()+local.Minute())
		begins := func(day uint32) bool { return len(window.Days) == 0 || slices.Contains(window.Days, day%daysAWeek) }
		overnight := window.To <= window.From
		if begins(today) && minute >= window.From && (overnight || minute < window.To) || overnight && begins(today+daysAWeek-1) && minute < window.To {
			return window.Balance
		}
	}
	return len(windows) == 0 || !windows[0].Balance
}
