// The gateway's made-up data. Each item follows from its number, so the client can check every
// answer without keeping a copy.
package main

import "fmt"

const (
	blockedNames    = 130000
	topics          = 10000
	sensors         = 2000
	readingsPerDay  = 288
	devices         = 15000
	logLines        = 65536
	logLineBytes    = 128
	namesThatChange = 1000 // from one blocklist to the other
)

// scatter maps neighbouring numbers to unrelated ones. inventory.py has the same function.
func scatter(number int) int {
	hash := uint32(number+1) * 2654435761
	return int((hash ^ hash>>15) * 2246822519 >> 8)
}

func blockedName(number int) string {
	kinds := []string{"ads", "track", "metrics", "cdn", "pixel", "stats", "click"}
	zones := []string{"com", "net", "org", "io", "info"}
	hash := scatter(number)
	return fmt.Sprintf("%s%d.%x.%s", kinds[hash%7], number, hash, zones[hash%5])
}

// reading is a temperature in hundredths of a degree: a level for each sensor, and noise.
func reading(sensor, index int) int {
	return 1500 + scatter(sensor)%1000 + scatter(sensor*readingsPerDay+index)%100
}

func message(topic, version int) string {
	hash := scatter(topic + version*topics)
	return fmt.Sprintf(`{"id":"%06x%06x","version":%d,"battery":%d,"voltage":%d,`+
		`"linkquality":%d,"temperature":%.2f,"update":{"state":"idle"}}`,
		scatter(topic), scatter(-topic), version, hash%101, 2700+hash%500, hash%256,
		float64(reading(topic, version))/100)
}

func logLine(number int) string {
	hash := scatter(number)
	text := fmt.Sprintf("%d dnsmasq[412]: %d 192.168.1.%d/%d query[A] %s from a local client",
		1700000000+number, number, hash%250, 32768+hash%28000, blockedName(hash%5000))
	return fmt.Sprintf("%-*s\n", logLineBytes-1, text)
}
