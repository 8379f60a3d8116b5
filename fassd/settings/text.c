#include "fassd/settings/text.h"

#include "common/util.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_FILE_BYTES ((size_t)MIB)

struct buffer {
	char *data; /* with room for a NUL after `bytes` */
	size_t bytes;
};

/* Takes pipes too, but does not wait for a FIFO that has no writer. */
static int read_file(const char *path, struct buffer *buffer)
{
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	int status = 0;

	if (fd < 0)
		return -errno;
	fcntl(fd, F_SETFL, 0);
	while (status == 0) {
		ssize_t got =
			read(fd, buffer->data + buffer->bytes, MAX_FILE_BYTES + 1 - buffer->bytes);

		if (got == 0)
			break;
		if (got > 0)
			buffer->bytes += (size_t)got;
		else if (errno != EINTR)
			status = -errno;
		if (buffer->bytes > MAX_FILE_BYTES)
			status = -EFBIG;
	}
	close(fd);
	return status;
}

/* The first character is a byte-order mark or ASCII, so its zero bytes tell. NULL means UTF-8. */
static const char *wide_encoding(const struct buffer *buffer)
{
	const unsigned char *byte = (const unsigned char *)buffer->data;

	if (buffer->bytes < 2)
		return NULL;
	if (buffer->bytes >= 4 && !byte[0] && !byte[1] && byte[3])
		return "UTF-32BE";
	if ((byte[0] == 0xff && byte[1] == 0xfe) || (byte[0] && !byte[1]))
		return buffer->bytes >= 4 && !byte[2] && !byte[3] ? "UTF-32LE" : "UTF-16LE";
	if ((byte[0] == 0xfe && byte[1] == 0xff) || (!byte[0] && byte[1]))
		return "UTF-16BE";
	return NULL;
}

/* After a failure `buffer` may hold the part that could be converted. */
static int convert(const char *encoding, struct buffer *buffer)
{
	iconv_t converter = iconv_open("UTF-8", encoding);

	if ((intptr_t)converter == -1)
		return -errno;

	size_t room = buffer->bytes * 2;
	char *converted = malloc(room + 1);
	char *from = buffer->data;
	char *to = converted;
	int status = converted ? 0 : -ENOMEM;

	if (converted) {
		if (iconv(converter, &from, &buffer->bytes, &to, &room) == (size_t)-1)
			status = -EILSEQ;
		free(buffer->data);
		*buffer = (struct buffer){converted, (size_t)(to - converted)};
	}
	iconv_close(converter);
	return status;
}

static void simplify(char *text)
{
	static const struct {
		const char *from;
		char to; /* or NUL for nothing */
	} changes[] = {
		{"\r\r\n", '\n'}, {"\r\n", '\n'},  {"\r", '\n'},    {"\ufeff", 0},
		{"\u200b", 0},	  {"\u00a0", ' '}, {"\u202f", ' '},
	};
	char *to = text;

	while (*text) {
		size_t i = 0;

		while (i < ARRAY_SIZE(changes) &&
		       strncmp(text, changes[i].from, strlen(changes[i].from)) != 0)
			i++;
		if (i == ARRAY_SIZE(changes)) {
			*to++ = *text++;
			continue;
		}
		text += strlen(changes[i].from);
		if (changes[i].to)
			*to++ = changes[i].to;
	}
	*to = '\0';
}

static unsigned last_line(const char *text)
{
	unsigned line = 1;

	for (; *text; text++)
		line += *text == '\n';
	return line;
}

static int decode(const char *path, struct buffer *buffer, struct error *error)
{
	const char *encoding = wide_encoding(buffer);
	int status = encoding ? convert(encoding, buffer) : 0;

	if (status < 0 && status != -EILSEQ)
		return error_set(error, status, "%s: cannot decode %s here; save it as UTF-8", path,
				 encoding);

	const char *nul = memchr(buffer->data, 0, buffer->bytes);

	buffer->data[buffer->bytes] = '\0';
	simplify(buffer->data);
	if (nul || status < 0)
		return error_set(error, -EILSEQ, "%s:%u: this is not %s text; save it as UTF-8",
				 path, last_line(buffer->data), encoding ? encoding : "plain");
	return 0;
}

int text_read(const char *path, char **text, struct error *error)
{
	struct buffer buffer = {.data = malloc(MAX_FILE_BYTES + 1)};
	int status = buffer.data ? read_file(path, &buffer) : -ENOMEM;

	if (status == 0)
		status = decode(path, &buffer, error);
	else if (status == -EFBIG)
		error_set(error, status, "%s: larger than 1 MiB, so it is not a settings file",
			  path);
	else
		error_set(error, status, "%s: %s", path, strerror(-status));
	if (status == 0)
		*text = buffer.data;
	else
		free(buffer.data);
	return status;
}
