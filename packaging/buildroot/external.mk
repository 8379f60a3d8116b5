include $(BR2_EXTERNAL_FASS_PATH)/fass/fass.mk
