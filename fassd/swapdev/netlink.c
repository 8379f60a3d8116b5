#include "fassd/swapdev/netlink.h"

#include <errno.h>
#include <linux/nbd-netlink.h>
#include <linux/nbd.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>

/* NBD_ATTR_BACKEND_IDENTIFIER, which headers before Linux 5.14 lack. */
#define ATTRIBUTE_LABEL (NBD_ATTR_DEVICE_LIST + 1)

static int on_reply(struct nl_msg *reply, void *result)
{
	struct nlattr *index = nlmsg_find_attr(nlmsg_hdr(reply), GENL_HDRLEN, NBD_ATTR_INDEX);

	*(int *)result = index ? (int)nla_get_u32(index) : -EPROTO;
	return NL_STOP;
}

static int on_error(struct sockaddr_nl *sender, struct nlmsgerr *refusal, void *result)
{
	(void)sender;
	*(int *)result = refusal->error;
	return NL_STOP;
}

static int put_socket(struct nl_msg *request, int socket)
{
	struct nlattr *list = nla_nest_start(request, NBD_ATTR_SOCKETS);
	struct nlattr *item = nla_nest_start(request, NBD_SOCK_ITEM);

	if (!list || !item || nla_put_u32(request, NBD_SOCK_FD, (uint32_t)socket) < 0)
		return -NLE_NOMEM;
	return nla_nest_end(request, item) ?: nla_nest_end(request, list);
}

struct call {
	struct nl_sock *link;
	struct nl_msg *request;
};

/* Call finish() whatever the result. */
static int begin(struct call *call, uint8_t command)
{
	*call = (struct call){nl_socket_alloc(), nlmsg_alloc()};
	if (!call->link || !call->request)
		return -ENOMEM;

	int family =
		genl_connect(call->link) ?: genl_ctrl_resolve(call->link, NBD_GENL_FAMILY_NAME);

	if (family < 0)
		return -ENOENT;
	return genlmsg_put(call->request, NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, 0, command,
			   NBD_GENL_VERSION)
		       ? 0
		       : -ENOMEM;
}

/* Makes the call, unless `status` is an error. Returns the device's number if the reply has it. */
static int finish(struct call *call, int status)
{
	if (status == 0) {
		status = -EPROTO;
		nl_socket_modify_cb(call->link, NL_CB_VALID, NL_CB_CUSTOM, on_reply, &status);
		nl_socket_modify_err_cb(call->link, NL_CB_CUSTOM, on_error, &status);
		if (nl_send_auto(call->link, call->request) >= 0)
			nl_recvmsgs_default(call->link);
	}
	nlmsg_free(call->request);
	nl_socket_free(call->link);
	return status;
}

/* No timeout is set, because the driver's answer to one is to drop the connection for good. */
int netlink_connect(int socket, const char *label, uint32_t page_bytes, uint32_t pages)
{
	const uint64_t flags = NBD_FLAG_HAS_FLAGS | NBD_FLAG_SEND_TRIM;
	struct call call;
	int status = begin(&call, NBD_CMD_CONNECT);

	if (status == 0 &&
	    (nla_put_u64(call.request, NBD_ATTR_SIZE_BYTES, (uint64_t)pages * page_bytes) < 0 ||
	     nla_put_u64(call.request, NBD_ATTR_BLOCK_SIZE_BYTES, page_bytes) < 0 ||
	     nla_put_u64(call.request, NBD_ATTR_SERVER_FLAGS, flags) < 0 ||
	     nla_put_string(call.request, ATTRIBUTE_LABEL, label) < 0 ||
	     put_socket(call.request, socket) < 0))
		status = -ENOMEM;
	return finish(&call, status);
}

void netlink_disconnect(int number)
{
	struct call call;
	int status = begin(&call, NBD_CMD_DISCONNECT);

	finish(&call, status ?: nla_put_u32(call.request, NBD_ATTR_INDEX, (uint32_t)number));
}
