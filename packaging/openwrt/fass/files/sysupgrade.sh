# shellcheck shell=dash
# sysupgrade kills every process, and then reads the new firmware from /tmp. Any part of the firmware
# that was in swap would be lost with fassd. So swap goes off first, or else there is no upgrade.
#
# Other scripts source /lib/upgrade too, and sysupgrade also makes backups and tests images.
if [ "${0##*/}" = sysupgrade ] && [ -z "$CONF_BACKUP$CONF_RESTORE" ] &&
	[ "$CONF_BACKUP_LIST" != 1 ] && [ "$TEST" != 1 ] && ! /etc/init.d/fass stop; then
	echo "Swap cannot be turned off. Stop some services, and run sysupgrade again." >&2
	exit 1
fi
